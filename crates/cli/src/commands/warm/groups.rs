//! Which device each pipeline is compiled on.

use std::collections::{HashMap, HashSet};

use pipewarm_recipe::fossilize::KEYED_FEATURES;
use pipewarm_recipe::{AppInfo, Id};
use pipewarm_replay::internal::{Launch, NamedBy, PipelineRef, interleaved, is_same_program};

use crate::contents::app_infos;
use crate::recordings::Recordings;

/// The pipelines that one device is created for.
pub struct Group {
    pub app_info: AppInfo,
    pub executable: Option<String>,
    pub pipelines: Vec<PipelineRef>,
}

/// What is compiled on a device like the last launch's, as replay inside that launch would have done.
/// The rest is compiled on a device like the one that recorded it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum AsLaunched {
    Nothing,
    /// What the files have for that program. Testers' devices have other features than a player's.
    Shipped,
    /// That, and what each version of the program recorded here.
    All,
}

/// Also gives the pipelines whose program cannot be read.
pub fn by_device(
    inputs: &Recordings,
    launch: &Launch,
    as_launched: AsLaunched,
) -> (Vec<Group>, Vec<PipelineRef>) {
    let mut pipelines = interleaved(inputs.indexes());
    let mut recorded = app_infos(&inputs.db, &pipelines);
    let mut groups = Vec::new();
    if let Some(app_info) = &launch.app_info
        && as_launched != AsLaunched::Nothing
    {
        let own = inputs.indexes().filter(|index| index.is_own);
        let own: HashSet<_> = own.flat_map(|it| &it.pipelines).map(|it| it.0).collect();
        let created: HashSet<_> = own.iter().map(PipelineRef::short).collect();
        let shipped = pipelines.iter().filter(|it| !own.contains(it));
        let mut belonging: HashSet<_> = shipped
            .filter(|it| launch.named_by != NamedBy::Environment || created.contains(&it.short()))
            .map(PipelineRef::app_info)
            .collect();
        for (short, (id, other)) in &recorded {
            let executable = inputs.db.executable(*id);
            if is_same_program(app_info, &launch.executable, other, executable) {
                belonging.insert(*short);
            }
        }
        let moves = |it: &mut PipelineRef| {
            belonging.contains(&it.app_info())
                && (as_launched == AsLaunched::All || !own.contains(it))
        };
        groups.push(Group {
            app_info: app_info.clone(),
            executable: Some(launch.executable.clone()),
            pipelines: pipelines.extract_if(.., moves).collect(),
        });
        // The rest of the file is another program's, whose variable this one only inherited.
        pipelines.retain(|it| own.contains(it));
    }

    let (mut inferred, mut indices, mut orphans) = (Vec::new(), HashMap::new(), Vec::new());
    for pipeline in pipelines {
        if let Some((id, app_info)) = recorded.remove(&pipeline.app_info()) {
            let needs = app_info.inferred.clone();
            let index = find_or_add(&mut groups, inputs, id, app_info, launch.content_version);
            inferred.push((index, needs));
            indices.insert(pipeline.app_info(), index);
        }
        match indices.get(&pipeline.app_info()) {
            Some(index) => groups[*index].pipelines.push(pipeline),
            None => orphans.push(pipeline),
        }
    }
    for (index, needs) in inferred {
        groups[index].app_info.inferred.extend(needs);
    }
    (groups, orphans)
}

/// Programs share a device if they differ only in inferred features that change no driver's key.
fn find_or_add(
    groups: &mut Vec<Group>,
    inputs: &Recordings,
    id: Id,
    mut app_info: AppInfo,
    content_version: u64,
) -> usize {
    let executable = inputs.db.executable(id);
    app_info.content_version = content_version;
    (app_info.inferred).retain(|name| KEYED_FEATURES.contains(&name.as_str()));
    let known = groups
        .iter()
        .position(|it| it.app_info == app_info && it.executable == executable);
    known.unwrap_or_else(|| {
        groups.push(Group {
            app_info,
            executable,
            pipelines: Vec::new(),
        });
        groups.len() - 1
    })
}
