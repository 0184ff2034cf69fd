//! `pipewarm warm --all`. Where there is nothing to compile, no device is created.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashSet};
use std::fmt::Write;
use std::fs;
use std::time::{Instant, SystemTime};

use pipewarm_ash::{Options, PayloadKind, Store};
use pipewarm_recipe::Id;
use pipewarm_replay::internal::{CacheName, Gpu, Launch, retain_untried};
use pipewarm_store::internal::pack::Packs;
use pipewarm_store::internal::{all_stores, former, launches, options_of, stored_name};
use serde_json::{Value, json};

use super::args::Args;
use super::games::Games;
use super::gpu::Choice;
use super::groups::AsLaunched;
use super::job::{Job, last_launch};
use super::widths::{self, FOREIGN};
use crate::apps::printed_name;
use crate::contents::described;
use crate::failure::{Failure, Status};
use crate::location::Target;
use crate::output::{Reply, ago, counted, ms, note};
use crate::recordings::Recordings;
use crate::width::{Width, recent_gpus};

/// One of an app's caches.
struct Cache {
    store: Store,
    /// As the engine gives it or, with no record of a launch, as the files spell it.
    name: String,
    played: SystemTime,
}

/// Each width's GPUs, which are listed when an app first needs them.
type GpuLists = BTreeMap<Width, Result<Vec<Gpu>, Failure>>;

enum Outcome {
    Warmed(Reply),
    Current,
    PassedOver(String),
}

pub fn run(args: &Args) -> Result<Reply, Failure> {
    let (started, options) = (Instant::now(), args.target.options());
    let mut caches = caches(&all_stores(&options)?);
    caches.sort_by_key(|cache| Reverse(cache.played));
    let mut gpus = GpuLists::new();
    if !caches.is_empty() {
        let own = widths::list_gpus(Width::OWN)?;
        Choice::new(args.gpu.as_deref(), None).among(&own)?;
        gpus.insert(Width::OWN, Ok(own));
    }

    let (mut text, mut apps, mut status) = (String::new(), Vec::new(), Status::Success);
    let games = Games(options);
    for cache in &caches {
        let (app, name) = (printed_name(&cache.store), cache.name.clone());
        let name = CacheName { app, name };
        let title = described(&name);
        let (state, mut json) = match warm(args, cache, &mut gpus, &games) {
            Ok(Outcome::Warmed(reply)) => {
                let _ = writeln!(text, "{}\n", reply.text.trim_end());
                status = status.max(reply.status);
                ("warmed", reply.json)
            }
            Ok(Outcome::Current) => ("current", json!({})),
            Ok(Outcome::PassedOver(why)) => {
                let _ = writeln!(text, "{title} is passed over: {why}\n");
                ("skipped", json!({ "reason": why }))
            }
            Err(failure) => {
                note(format_args!("{title}: {failure}"));
                status = status.max(failure.status);
                ("failed", failure.json())
            }
        };
        (json["app"], json["name"]) = (json!(name.app), json!(name.name));
        json["state"] = json!(state);
        apps.push(json);
    }
    let sum = |field| apps.iter().flat_map(|it| it[field].as_u64()).sum::<u64>();
    let current = apps.iter().filter(|it| it["state"] == "current").count();
    let _ = write!(
        text,
        "{}: {current} had nothing to compile, and {} replayed",
        counted(apps.len() as u64, "app"),
        counted(sum("replayed"), "pipeline")
    );
    let json = json!({
        "replayed": sum("replayed"),
        "failed": sum("failed"),
        "time_ms": ms(started.elapsed()),
        "apps": apps,
    });
    Ok(Reply { text, json, status })
}

/// Each cache that has recipes or the record of a launch.
fn caches(stores: &[Store]) -> Vec<Cache> {
    let former = stores.iter().flat_map(|it| former::recorded(it.folder()));
    let former = former.filter(|name| !name.is_wrapper);
    let renamed: HashSet<_> = former.map(|name| name.folder().to_owned()).collect();
    let mut caches = Vec::new();
    for store in stores {
        // The keys are the names as the files spell them.
        let mut found = BTreeMap::new();
        // A renamed app's recipes are warmed under its new name, unless it is still played under the old.
        if !renamed.contains(&printed_name(store)) {
            let entries = store.list().inspect_err(|error| note(error));
            for entry in entries.unwrap_or_default() {
                if entry.kind() == PayloadKind::Recipes {
                    let name = entry.name().to_owned();
                    found.insert(name.clone(), (name, entry.last_used()));
                }
            }
        }
        for path in launches::paths_in(store.folder()) {
            if let Ok(Some((launch, time))) = Launch::read(&path) {
                let spelled = path.file_name().unwrap_or_default().to_string_lossy();
                let spelled = spelled.split('.').next().unwrap_or_default();
                found.insert(spelled.to_owned(), (launch.cache.name, time));
            }
        }
        caches.extend(found.into_values().map(|(name, played)| Cache {
            store: store.clone(),
            name,
            played,
        }));
    }
    caches
}

fn warm(
    args: &Args,
    cache: &Cache,
    lists: &mut GpuLists,
    games: &Games,
) -> Result<Outcome, Failure> {
    let options = former::with_own_names(options_of(&cache.store, None)).name(&cache.name);
    let last = last_launch(&options);
    let launch = last.as_ref().map(|(launch, _)| launch);
    if let Some(why) = reason_to_pass_over(args, cache, launch) {
        return Ok(Outcome::PassedOver(why));
    }
    let played: Vec<_> = match launch.filter(|launch| launch.gpu.is_some()) {
        Some(launch) => recent_gpus(launch).cloned().collect(),
        None => widths::gpus_of_shards(&cache.store, &stored_name_of(cache, launch, &options)?)?,
    };
    let mut wanted = Vec::new();
    if played.is_empty() {
        // Before any launch, only the files that `warm` was given can tell the width.
        let files = launch
            .iter()
            .flat_map(|it| it.shipped.iter().filter(|file| file.exists()));
        let shipped = Recordings::gather(&files.cloned().collect::<Vec<_>>())?;
        let widths = widths::choose(&options, &Launch::new(&options), &shipped)?;
        wanted.extend(widths.into_iter().map(|width| (width, None)));
    }
    let played = widths::by_width(played).into_iter();
    wanted.extend(played.map(|(width, gpu)| (width, Some(gpu))));

    let (mut gpus, mut why_not) = (Vec::new(), FOREIGN.to_owned());
    for (width, last) in wanted {
        let list = lists
            .entry(width)
            .or_insert_with(|| widths::list_gpus(width));
        let choice = Choice::new(args.gpu.as_deref(), last.as_ref());
        let gpu = list
            .clone()
            .and_then(|mut list| Ok(list.remove(choice.among(&list)?)));
        match gpu {
            Ok(gpu) if gpu.is_cpu && args.gpu.is_none() && !last.is_some_and(|it| it.is_cpu) => {
                why_not = format!("there is no GPU but {}", gpu.name);
            }
            gpu => gpus.push((width, gpu)),
        }
    }
    if gpus.is_empty() {
        return Ok(Outcome::PassedOver(why_not));
    }

    // The inputs are hashed first, so that what a game records meanwhile counts as new.
    let encoded = gpus
        .iter()
        .map(|(_, gpu)| gpu.as_ref().map_or(Vec::new(), Gpu::encode));
    let inputs = digest_of_inputs(&options, launch, &encoded.collect::<Vec<_>>());
    let digest = || {
        let shards = launches::pack_digest(&options, PayloadKind::Shards);
        Id::of([inputs, shards].as_flattened()).0
    };
    if launches::is_warmed(&options, &digest()) {
        return Ok(Outcome::Current);
    }
    let mut target: Target = args.target.clone();
    target.location.app = Some(printed_name(&cache.store));
    target.name = Some(cache.name.clone());
    let job = Job::of_app(target, &options, last, None, AsLaunched::All)?;
    let stored = options.clone().read_only(true);
    let stored = stored.content_version(job.launch.content_version);
    let mut passes = Vec::new();
    for (width, gpu) in gpus {
        let mut pass = job.pass(width, gpu.clone().map(Choice::Like));
        if let Ok(gpu) = gpu {
            let shards = Packs::open(&stored, PayloadKind::Shards, Some(gpu.identity))?;
            for group in &mut pass.groups {
                retain_untried(&mut group.pipelines, &shards, &group.app_info);
            }
        }
        passes.push(pass);
    }

    let outcome = match job.is_empty(&passes) {
        true => Outcome::Current,
        false => Outcome::Warmed(job.run(args, passes, Some(games))?),
    };
    if !matches!(&outcome, Outcome::Warmed(reply) if reply.status != Status::Success) {
        launches::set_warmed(&options, &digest());
    }
    Ok(outcome)
}

/// The cache's name as its files spell it.
fn stored_name_of(
    cache: &Cache,
    launch: Option<&Launch>,
    options: &Options,
) -> Result<String, Failure> {
    match launch {
        Some(_) => Ok(stored_name(options)?),
        None => Ok(cache.name.clone()),
    }
}

fn reason_to_pass_over(args: &Args, cache: &Cache, launch: Option<&Launch>) -> Option<String> {
    let defaults = || launches::limits(&args.target.options());
    let [.., max_age] = launch.map_or_else(defaults, |launch| launch.limits);
    if launch.is_none() && cache.name.contains('+') {
        Some("its cache's name is not known until it has run again".into())
    } else if cache.played.elapsed().unwrap_or_default().as_secs() > max_age {
        // Warming is a use, and would keep its shards from ever being pruned.
        Some(format!("it was last played {}", ago(cache.played)))
    } else {
        None
    }
}

/// A hash of all that decides what is to be compiled. It opens no file.
fn digest_of_inputs(options: &Options, launch: Option<&Launch>, gpus: &[Vec<u8>]) -> [u8; 32] {
    let files = launch.iter().flat_map(|launch| &launch.shipped);
    let files = files.map(|path| {
        fs::metadata(path)
            .map(|it| (it.len(), it.modified().ok()))
            .ok()
    });
    let parts: Value = json!([
        env!("CARGO_PKG_VERSION"),
        format!("{:?}", files.collect::<Vec<_>>()),
        launches::pack_digest(options, PayloadKind::Recipes),
        Id::of(&launch.map(Launch::encode).unwrap_or_default()).0,
        gpus,
    ]);
    Id::of(parts.to_string().as_bytes()).0
}
