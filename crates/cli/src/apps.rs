//! Which folders `--app` means: a name as an engine gives it, as `list --all` prints it, or as a
//! game had it before.

use std::time::SystemTime;

use pipewarm_ash::{Error, Options, PayloadKind, Store};
use pipewarm_store::internal::{all_stores, former, options_of};

use crate::output::one_line;

/// An app's name as `list --all` prints it.
pub fn printed_name(store: &Store) -> String {
    let name = store.folder().file_name().unwrap_or_default();
    name.to_string_lossy().into_owned()
}

/// `options`, or if they have no folder, those of the app whose printed name is `name`.
pub fn or_printed(options: Options, name: &str) -> Options {
    if Store::open(&options).is_ok_and(|store| store.folder().exists()) {
        return options;
    }
    let stores = all_stores(&options).unwrap_or_default();
    let mut stores = stores.iter();
    let found = stores.find(|store| one_line(&printed_name(store)) == one_line(name));
    found.map_or(options, |store| options_of(store, None))
}

/// The apps that had the name of `old`.
///
/// A wrapper's name leads to a game only if it has no files of its own and ran no other game,
/// as with a game's start script.
pub fn successors(old: &Store) -> Result<Vec<Store>, Error> {
    let name = printed_name(old);
    let (mut own, mut wrapped) = (Vec::new(), Vec::new());
    for store in all_stores(&options_of(old, None))? {
        let names = former::recorded(store.folder());
        match names.iter().find(|it| it.folder() == name) {
            Some(it) if it.is_wrapper => wrapped.push(store),
            Some(_) => own.push(store),
            None => {}
        }
    }
    if own.is_empty() && wrapped.len() == 1 && old.list()?.is_empty() {
        return Ok(wrapped);
    }
    Ok(own)
}

/// The app that was last played under the name of `options`, if that app now has another name.
pub fn renamed(options: &Options) -> Option<Store> {
    let old = Store::open(options).ok()?;
    let latest = successors(&old).ok()?.into_iter().max_by_key(last_played)?;
    (last_played(&latest) >= last_played(&old)).then_some(latest)
}

/// Shards do not count, since `warm` uses them too.
fn last_played(store: &Store) -> Option<SystemTime> {
    let entries = store.list().ok()?.into_iter();
    let played = entries.filter(|entry| entry.kind() != PayloadKind::Shards);
    played.map(|entry| entry.last_used()).max()
}
