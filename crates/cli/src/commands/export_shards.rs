//! `pipewarm export-shards`: writes one device's shards as a file to ship with the game. It needs no GPU.

use std::path::PathBuf;

use pipewarm_ash::{Entry, PayloadKind, Store};
use pipewarm_store::internal::pack::{self, Packs};
use serde_json::json;

use crate::failure::{Failure, Status};
use crate::files;
use crate::identity::Identity;
use crate::location::{self, Location};
use crate::output::{Reply, counted, lossy, note};
use crate::pack_counts::Counts;

#[derive(clap::Args)]
pub struct Args {
    /// Where to write the file
    #[arg(long, short, value_name = "FILE")]
    output: PathBuf,
    #[command(flatten)]
    pub location: Location,
    /// The cache's name, as the engine gives it in its options
    #[arg(long, value_name = "NAME", default_value = "default", value_parser = location::name)]
    name: String,
    /// Which shards, if the app has several sets: the start of an identity as their file names have
    /// it, such as 1002-163f for a vendor and a device
    #[arg(long, value_name = "HEX")]
    identity: Option<String>,
    /// Which content version's shards, if the app has several
    #[arg(long, value_name = "N")]
    content_version: Option<u64>,
}

pub fn run(args: &Args) -> Result<Reply, Failure> {
    let (output, destination) = (&args.output, files::destination(&args.output)?);
    let options = args.location.options().name(&args.name).read_only(true);
    let store = Store::open(&options)?;
    if files::are_same(&destination.with_file_name(""), store.folder()) {
        return Err(Failure::bad_call(format!(
            "{} is in the app's own folder, whose files pipewarm may replace or remove",
            output.display()
        )));
    }
    let name = pipewarm_store::internal::stored_name(&options)?;
    pack::recover_journals(store.folder());
    let mut stored = store.list()?;
    stored.retain(|file| file.kind() == PayloadKind::Shards && file.name() == name);
    let chosen = choose(args, &store, &stored)?;
    let (identity, content_version) = (chosen[0].identity(), chosen[0].content_version());

    let mut damaged = Vec::new();
    for path in chosen.iter().map(|file| file.path()) {
        let error = match pack::verify(path).map(Counts::from) {
            Ok(counts) if counts.is_sound() => continue,
            Ok(counts) => format!("{} is damaged: {counts}", path.display()),
            Err(error) => error.to_string(),
        };
        note(&error);
        damaged.push(json!({ "path": lossy(path), "error": error }));
    }
    let options = options.content_version(content_version);
    let packs = Packs::open(&options, PayloadKind::Shards, identity)?;
    let shards = packs.export(&destination)?;
    if shards == 0 {
        let why = match packs.report().reason() {
            Some(reason) => reason.to_string(),
            None => "the packs hold no intact shard".to_owned(),
        };
        let message = format!("{} was not written: {why}", output.display());
        return Err(Failure::new(Status::BadCache, message));
    }
    let written = destination.metadata();
    let device = Identity::Full(packs.label().identity);
    Ok(Reply {
        text: format!(
            "Wrote {}: {} for {device}, content version {content_version}",
            output.display(),
            counted(shards, "shard")
        ),
        status: match damaged.is_empty() {
            true => Status::Success,
            false => Status::BadCache,
        },
        json: json!({
            "output": lossy(output),
            "bytes": written.map_err(files::cannot("read", output))?.len(),
            "shards": shards,
            "device": device.json(),
            "content_version": content_version,
            "damaged": damaged,
        }),
    })
}

/// The identity in a pack's file name, which is `<name>.shards.<identity>.v<content version>.<id>.pwp`.
fn identity_in_name(pack: &Entry) -> &str {
    let name = pack.path().file_name().and_then(|name| name.to_str());
    name.and_then(|it| it.split('.').nth(2)).unwrap_or_default()
}

/// The packs of the one set that the flags leave. A guess could ship the build machine's own GPU's.
fn choose<'a>(args: &Args, store: &Store, stored: &'a [Entry]) -> Result<Vec<&'a Entry>, Failure> {
    let flags = |pack: &Entry| {
        let (identity, version) = (identity_in_name(pack), pack.content_version());
        format!("\n  --identity {identity} --content-version {version}")
    };
    let start = args.identity.as_deref().unwrap_or_default().to_lowercase();
    let is_wanted = |pack: &&Entry| {
        identity_in_name(pack).starts_with(&start)
            && (args.content_version).is_none_or(|version| version == pack.content_version())
    };
    let chosen: Vec<_> = stored.iter().filter(is_wanted).collect();
    let mut sets: Vec<_> = stored.iter().map(flags).collect();
    sets.dedup();
    let (folder, sets) = (store.folder().display(), sets.concat());
    Err(Failure::bad_call(match chosen.first() {
        Some(first) if chosen.iter().all(|pack| flags(pack) == flags(first)) => return Ok(chosen),
        Some(_) => format!("{folder} holds several sets of shards, so choose one:{sets}"),
        None if stored.is_empty() => {
            format!("{folder} holds no shards: run the game or `pipewarm warm` first")
        }
        None => format!("{folder} holds no such shards, but these:{sets}"),
    }))
}
