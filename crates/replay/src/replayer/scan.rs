//! Builds a schedule from the recipes' indexes and their statuses. It reads no recipe.

use std::cmp::Reverse;
use std::collections::{HashMap, HashSet};

use pipewarm_recipe::{AppInfo, Id};
use pipewarm_store::internal::pack::Key;

use super::Replayer;
use super::state::{Entry, Scan};
use crate::config::Scope;
use crate::db::{Index, PipelineRef, Route, Status, interleaved, is_same_program, short};
use crate::schedule::{Item, State};

/// The most route positions that the schedule holds, at 16 bytes each.
const MAX_ROUTE_POSITIONS: usize = 1 << 19;
/// How many pending pipelines, and how many recorded `AppInfo`s, choose the namespace to probe.
const SAMPLE: usize = 64;
const MAX_APP_INFOS: usize = 4;

impl Replayer {
    /// `compiled` are pipelines that the program has compiled. This gives `None` if replay was stopped meanwhile.
    pub(crate) fn scan(&self, scope: &Scope, compiled: &[Id]) -> Option<Scan> {
        let (db, status) = (&self.config.db, &self.config.status);
        let mut indexes = db.indexes();
        let app_infos = self.keep_in_scope(&mut indexes, scope, compiled);

        let mut scan = Scan::default();
        let own_routes = indexes
            .iter()
            .filter(|index| index.is_own)
            .flat_map(|index| &index.routes);
        let own_routes = own_routes.take(Route::MAX_KEPT).map(|key| db.route(key));
        let namespace = status.namespace();
        for (pipeline, age) in by_last_use(&indexes, own_routes) {
            if scan.items.len() % 256 == 0 && self.shared.lock().stopped.is_some() {
                return None;
            }
            let state = match status.get_in(&namespace, pipeline.pipeline(), self.is_tool()) {
                Some(Status::Compiled) => State::Current,
                Some(Status::Fatal | Status::InOwnCache) if !self.is_tool() => State::Current,
                _ => State::Pending,
            };
            scan.indices.insert(pipeline.short(), scan.items.len());
            scan.items.push(Item {
                state,
                labels: Vec::new(),
                shard: None,
            });
            scan.entries.push(Entry {
                pipeline,
                age,
                is_inherited: false,
                reason: None,
            });
        }
        if !scan.items.iter().any(Item::is_unfinished) {
            return Some(scan);
        }
        for (pipeline, label) in indexes.iter().flat_map(|index| &index.labels) {
            if let Some(index) = scan.indices.get(pipeline) {
                scan.items[*index].labels.push(*label);
            }
        }

        // A source's order of first use is a route too, and recipes from before routes have no other.
        // A merged file's order is not one, since its testers take turns in it.
        let mut room = MAX_ROUTE_POSITIONS;
        for index in &indexes {
            let first_use = Route(
                index
                    .pipelines
                    .iter()
                    .map(|(pipeline, _)| pipeline.short())
                    .collect(),
            );
            for route in index
                .routes
                .iter()
                .map(|key| db.route(key))
                .chain((index.is_own || index.routes.is_empty()).then_some(first_use))
            {
                let known = route
                    .0
                    .iter()
                    .filter_map(|pipeline| scan.indices.get(pipeline));
                let route: Vec<_> = known.take(room).map(|index| *index as u32).collect();
                room -= route.len();
                scan.routes.push(route);
            }
        }
        scan.inherited_from = self.find_inherited(&mut scan, &app_infos);
        scan.is_out_of_space = !self.is_tool() && status.shards.is_out_of_space();
        Some(scan)
    }

    /// Takes the pipelines that are not to be replayed out of `indexes`. Gives the `AppInfo`s of the rest.
    fn keep_in_scope(&self, indexes: &mut [Index], scope: &Scope, compiled: &[Id]) -> Vec<Id> {
        let db = &self.config.db;
        let compiled: HashSet<_> = compiled.iter().map(|id| short(&id.0)).collect();
        let listed: HashSet<_> = match scope {
            Scope::Tool(pipelines) => pipelines.iter().collect(),
            Scope::Program { .. } => HashSet::new(),
        };
        let all = indexes
            .iter()
            .flat_map(|index| &index.pipelines)
            .map(|(pipeline, _)| pipeline);
        let adopted: HashSet<_> = all
            .filter(|it| compiled.contains(&it.short()))
            .map(PipelineRef::app_info)
            .collect();

        let (mut belonging, mut app_infos) = (HashMap::new(), Vec::new());
        for index in indexes {
            index.pipelines.retain(|(pipeline, _)| {
                let belongs = *belonging.entry(pipeline.app_info()).or_insert_with(|| {
                    // A program whose record is damaged is given the benefit of the doubt.
                    let Ok([_, id]) = db.resolve(*pipeline) else {
                        return true;
                    };
                    let belongs = match (scope, db.app_info(id)) {
                        (Scope::Program { executable, .. }, Ok(recorded)) => {
                            adopted.contains(&pipeline.app_info())
                                || is_same_program(
                                    &self.config.app_info,
                                    executable,
                                    &recorded,
                                    db.executable(id),
                                )
                        }
                        _ => true,
                    };
                    app_infos.extend(belongs.then_some(id));
                    belongs
                });
                match scope {
                    Scope::Program { owns_files, .. } => belongs || (*owns_files && !index.is_own),
                    Scope::Tool(_) => listed.contains(pipeline),
                }
            });
        }
        app_infos.split_off(app_infos.len().saturating_sub(MAX_APP_INFOS))
    }

    /// Finds the namespace that has compiled the most of what is pending here, and marks those pipelines.
    fn find_inherited(&self, scan: &mut Scan, app_infos: &[Id]) -> Option<Key> {
        let status = &self.config.status;
        let is_compiled = |namespace: &Key, entry: &Entry| {
            status.get_in(namespace, entry.pipeline.pipeline(), self.is_tool())
                == Some(Status::Compiled)
        };
        let pending = scan
            .entries
            .iter_mut()
            .zip(&scan.items)
            .filter(|(_, item)| item.is_unfinished());
        let mut pending: Vec<_> = pending.map(|(entry, _)| entry).collect();
        let count = |namespace: Key| {
            let sample = pending.iter().step_by(pending.len().div_ceil(SAMPLE));
            (
                sample
                    .filter(|entry| is_compiled(&namespace, entry))
                    .count(),
                namespace,
            )
        };
        let mut others = status.recent_namespaces();
        if self.is_tool() {
            // No program will hit or miss to correct a tool, so it trusts probes only across versions.
            let own = &self.config.app_info;
            let recorded = app_infos
                .iter()
                .filter_map(|id| self.config.db.app_info(*id).ok());
            let versions = recorded.map(|it| AppInfo {
                version: it.version,
                engine_version: it.engine_version,
                ..own.clone()
            });
            others = versions
                .map(|it| status.namespace_of(Id::of(&it.encode())))
                .collect();
        } else {
            others.extend(app_infos.iter().map(|id| status.namespace_of(*id)));
        }
        let best = others
            .into_iter()
            .filter(|other| status.may_inherit(other))
            .map(count)
            .max();
        let (_, namespace) = best.filter(|(count, _)| *count > 0)?;
        for entry in &mut pending {
            entry.is_inherited = is_compiled(&namespace, entry);
        }
        Some(namespace)
    }
}

/// Each pipeline once, with its age: first those of the latest launches, then the shipped ones, then
/// the rest by their day of last use. A shipped pipeline is never old.
fn by_last_use(
    indexes: &[Index],
    own_routes: impl Iterator<Item = Route>,
) -> Vec<(PipelineRef, u32)> {
    let shipped = interleaved(indexes.iter().filter(|index| !index.is_own));
    let mut own: Vec<_> = indexes
        .iter()
        .filter(|index| index.is_own)
        .flat_map(|index| &index.pipelines)
        .collect();
    own.sort_by_key(|(_, day)| Reverse(*day));
    let latest_day = own.first().map_or(0, |(_, day)| *day);
    let mut unlisted: HashMap<_, _> = own
        .iter()
        .map(|(pipeline, _)| (pipeline.short(), (*pipeline, false)))
        .collect();
    unlisted.extend(
        shipped
            .iter()
            .map(|pipeline| (pipeline.short(), (*pipeline, true))),
    );

    let (mut ordered, mut launches) = (Vec::new(), 0);
    let mut add = |pipeline: u64, age: u32| {
        if let Some((pipeline, is_shipped)) = unlisted.remove(&pipeline) {
            ordered.push((pipeline, if is_shipped { 0 } else { age }));
        }
    };
    for route in own_routes {
        route.0.iter().for_each(|pipeline| add(*pipeline, launches));
        launches += 1;
    }
    shipped.iter().for_each(|pipeline| add(pipeline.short(), 0));
    // A few days more or less must not let the age limit take what was only just compiled.
    let age = |day: u32| launches + (latest_day - day).min(Route::MAX_KEPT as u32);
    own.iter()
        .for_each(|(pipeline, day)| add(pipeline.short(), age(*day)));
    ordered
}
