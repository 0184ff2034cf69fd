//! `--all`: `list` or `prune` for every app under the folder.

use std::time::{SystemTime, UNIX_EPOCH};

use pipewarm_ash::{Options, Store};
use pipewarm_store::internal;
use serde_json::{Value, json};

use crate::apps::printed_name;
use crate::failure::{Failure, Status};
use crate::output::{Reply, ago, counted, lossy, one_line, size};

/// Runs `each` for every app, going on after one that fails. Its text is kept if `verbose`, and
/// its JSON gains the app's name, size and last use, as they were before `each` ran.
pub fn run(
    options: &Options,
    verbose: bool,
    each: impl Fn(&Store) -> Result<Reply, Failure>,
) -> Result<Reply, Failure> {
    let own = Store::open(options)?;
    let root = own.folder().parent().unwrap_or(own.folder());
    let (mut text, mut apps, mut total, mut status) =
        (String::new(), Vec::new(), 0, Status::Success);
    for store in internal::all_stores(options)? {
        let name = printed_name(&store);
        let usage = internal::usage(&store).ok().flatten();
        let mut reply = each(&store).unwrap_or_else(Reply::from);
        if let Some((bytes, last_used)) = usage {
            let name = one_line(&name);
            text += &format!("{name}: {}, last used {}\n", size(bytes), ago(last_used));
            total += bytes;
        }
        for line in reply.text.lines().filter(|_| verbose) {
            text += &format!("  {line}\n");
        }
        let unix_time = |time: SystemTime| time.duration_since(UNIX_EPOCH).unwrap_or_default();
        reply.json["app"] = json!(name);
        reply.json["folder"] = json!(lossy(store.folder()));
        reply.json["bytes"] = json!(usage.map(|(bytes, _)| bytes));
        reply.json["last_used"] = json!(usage.map(|(_, time)| unix_time(time).as_secs()));
        status = status.max(reply.status);
        apps.push(reply.json);
    }
    let count = counted(apps.len() as u64, "app");
    text += &format!("{count} ({}) in {}", size(total), root.display());
    let json = json!({ "folder": lossy(root), "apps": Value::from(apps) });
    Ok(Reply { text, json, status })
}
