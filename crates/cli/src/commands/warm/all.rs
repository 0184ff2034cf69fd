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
use pipewarm_store::internal::{all_stores, former, launches, options_of};
use serde_json::{Value, json};

use super::args::Args;
use super::games::Games;
use super::gpu::{self, Choice};
use super::groups::AsLaunched;
use super::job::{Job, last_launch};
use super::{protocol, supervisor};
use crate::apps::printed_name;
use crate::child::{self, Child};
use crate::contents::described;
use crate::failure::{Failure, Status};
use crate::location::Target;
use crate::output::{Reply, ago, counted, ms, note};

/// One of an app's caches.
struct Cache {
    store: Store,
    /// As the engine gives it or, with no record of a launch, as the files spell it.
    name: String,
    played: SystemTime,
}

enum Outcome {
    Warmed(Reply),
    Current,
    PassedOver(String),
}

pub fn run(args: &Args) -> Result<Reply, Failure> {
    let (started, options) = (Instant::now(), args.target.options());
    let mut caches = caches(&all_stores(&options)?);
    caches.sort_by_key(|cache| Reverse(cache.played));
    let mut gpus = Vec::new();
    if !caches.is_empty() {
        gpus = list_gpus()?;
        Choice::new(args.gpu.as_deref(), None).among(&gpus)?;
    }

    let (mut text, mut apps, mut status) = (String::new(), Vec::new(), Status::Success);
    let games = Games(options);
    for cache in &caches {
        let (app, name) = (printed_name(&cache.store), cache.name.clone());
        let name = CacheName { app, name };
        let title = described(&name);
        let (state, mut json) = match warm(args, cache, &gpus, &games) {
            Ok(Outcome::Warmed(reply)) => {
                let _ = writeln!(text, "{}\n", reply.text.trim_end());
                status = status.max(reply.status);
                ("warmed", reply.json)
            }
            Ok(Outcome::Current) => ("current", json!({})),
            Ok(Outcome::PassedOver(why)) => {
                let _ = writeln!(text, "{title} is passed over: {why}\n");
                ("passed over", json!({ "reason": why }))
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

fn list_gpus() -> Result<Vec<Gpu>, Failure> {
    let mut command = child::command("warm-child")?;
    let mut child = Child::spawn(command.arg("--list-gpus"), protocol::is_message, |line| {
        note(line)
    })?;
    let message = supervisor::receive(&mut child, false, None)?.unwrap_or_default();
    let gpus = message["gpus"].as_array().into_iter().flatten();
    let gpus: Vec<_> = gpus.filter_map(gpu::decode).collect();
    if gpus.is_empty() {
        let why = format!("listing the GPUs crashed ({})", child.wait()?);
        return Err(Failure::bad_call(why));
    }
    Ok(gpus)
}

fn warm(args: &Args, cache: &Cache, gpus: &[Gpu], games: &Games) -> Result<Outcome, Failure> {
    let options = former::with_own_names(options_of(&cache.store, None)).name(&cache.name);
    let last = last_launch(&options);
    let launch = last.as_ref().map(|(launch, _)| launch);
    let last_gpu = match launch {
        Some(launch) => launch.gpu.clone(),
        None => gpu_of_shards(cache)?,
    };
    let gpu = &gpus[Choice::new(args.gpu.as_deref(), last_gpu.as_ref()).among(gpus)?];
    if let Some(why) = reason_to_pass_over(args, cache, launch, last_gpu.as_ref(), gpu) {
        return Ok(Outcome::PassedOver(why));
    }

    // The inputs are hashed first, so that what a game records meanwhile counts as new.
    let inputs = digest_of_inputs(&options, launch, gpu);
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
    let mut job = Job::of_app(target, &options, last, None, AsLaunched::All)?;
    let stored = options.clone().read_only(true);
    let stored = stored.content_version(job.launch.content_version);
    let shards = Packs::open(&stored, PayloadKind::Shards, Some(gpu.identity))?;
    for group in &mut job.groups {
        retain_untried(&mut group.pipelines, &shards, &group.app_info);
    }
    drop(shards);

    let outcome = match job.is_empty() {
        true => Outcome::Current,
        false => Outcome::Warmed(job.run(args, &Choice::Like(gpu.clone()), Some(games))?),
    };
    if !matches!(&outcome, Outcome::Warmed(reply) if reply.status != Status::Success) {
        launches::set_warmed(&options, &digest());
    }
    Ok(outcome)
}

/// With no record of a launch, the shards that were used last show the GPU.
fn gpu_of_shards(cache: &Cache) -> Result<Option<Gpu>, Failure> {
    let entries = cache.store.list()?.into_iter();
    let shards = entries.filter(|it| it.kind() == PayloadKind::Shards && it.name() == cache.name);
    let identity = shards.max_by_key(|it| it.last_used());
    let identity = identity.and_then(|it| it.identity());
    Ok(identity.map(|identity| Gpu {
        name: format!("{:04x}:{:04x}", identity.vendor_id, identity.device_id),
        identity,
        is_cpu: false,
    }))
}

fn reason_to_pass_over(
    args: &Args,
    cache: &Cache,
    launch: Option<&Launch>,
    last: Option<&Gpu>,
    gpu: &Gpu,
) -> Option<String> {
    let defaults = || launches::limits(&args.target.options());
    let [.., max_age] = launch.map_or_else(defaults, |launch| launch.limits);
    let machine = |gpu: &Gpu| (gpu.identity.pointer_width, gpu.identity.architecture);
    if launch.is_none() && cache.name.contains('+') {
        Some("its cache's name is not known until it has run again".into())
    } else if cache.played.elapsed().unwrap_or_default().as_secs() > max_age {
        // Warming is a use, and would keep its shards from ever being pruned.
        Some(format!("it was last played {}", ago(cache.played)))
    } else if last.is_some_and(|last| machine(last) != machine(gpu)) {
        Some("it was built for another architecture, whose driver this command cannot load".into())
    } else if gpu.is_cpu && args.gpu.is_none() && !last.is_some_and(|last| last.is_cpu) {
        Some(format!("there is no GPU but {}", gpu.name))
    } else {
        None
    }
}

/// A hash of all that decides what is to be compiled. It opens no file.
fn digest_of_inputs(options: &Options, launch: Option<&Launch>, gpu: &Gpu) -> [u8; 32] {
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
        gpu.encode(),
    ]);
    Id::of(parts.to_string().as_bytes()).0
}
