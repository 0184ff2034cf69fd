//! The running games, to which `warm --all` gives way. A game is any process that has a cache open.

use std::thread;
use std::time::Duration;

use pipewarm_ash::{Options, Store};
use pipewarm_store::internal::{all_stores, launches};

use crate::apps::printed_name;
use crate::output::note;

/// How often games are looked for during a compile.
pub const POLL: Duration = Duration::from_millis(250);
/// How often they are looked for while one is running.
const WAIT: Duration = Duration::from_secs(2);

/// The games of every app in the options' folder.
pub struct Games(pub Options);

impl Games {
    fn apps(&self) -> Vec<Store> {
        all_stores(&self.0).unwrap_or_default()
    }

    /// Whether any cache is open, other than the one that our child has.
    pub fn any_besides_child(&self) -> bool {
        self.apps().iter().map(launches::open_caches).sum::<usize>() > 1
    }

    /// Blocks until no cache is open.
    pub fn wait(&self) {
        let running = || (self.apps().into_iter()).find(|app| launches::open_caches(app) > 0);
        let Some(app) = running() else {
            return;
        };
        note(format_args!("waiting while {} runs", printed_name(&app)));
        while running().is_some() {
            thread::sleep(WAIT);
        }
    }
}
