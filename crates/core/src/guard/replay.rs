//! The verdict on replay. Replay is optional, so it gets none of the doubt that stored bytes do.
//!
//! A launch's [`Site::Compile`] spans name recipes, and its [`Site::Use`] spans name their shards.
//!
//! | What happened | What follows, until the recipe or the shard has been compiled |
//! | --- | --- |
//! | One crash | The recipes that were in the driver are not replayed |
//! | Two crashes on one shard | No recipe of that shard is |
//! | Three launches in a row crashed | One launch has no replay, and twice as many after each further crash |

use alloc::collections::BTreeMap;
use alloc::vec::Vec;

use super::Verdict;
use super::launch::{CacheMode, Launch, Site};

/// This many crashes in a row point at replay itself, where skipping one recipe at a time never ends.
const MAX_CRASHES_IN_A_ROW: u32 = 3;
/// The longest pause is two to this power, in launches.
const MAX_BACKOFF: u32 = 6;

/// Decides on the next launch's replay. `history` is in the order in which the launches were found ended.
pub fn judge_replay(history: &[Launch]) -> Verdict {
    // Each suspect has two points for a crash as a recipe, and one for a crash as a shard.
    let mut points = BTreeMap::new();
    let (mut crashes, mut paused) = (0_u32, 0_u32);
    for launch in history {
        for suspect in launch.passed.iter().filter_map(|span| span.suspect) {
            points.remove(&suspect);
        }
        for span in &launch.open {
            if let Some(suspect) = span.suspect {
                *points.entry(suspect).or_insert(0) +=
                    if span.site == Site::Compile { 2 } else { 1 };
            }
        }
        if !launch.open.is_empty() {
            (crashes, paused) = (crashes + 1, 0);
        } else if launch.cache_mode != CacheMode::Stored {
            paused += 1;
        } else if !launch.passed.is_empty() {
            crashes = 0;
        }
    }
    let backoff = crashes.checked_sub(MAX_CRASHES_IN_A_ROW);
    let is_paused = backoff.is_some_and(|power| paused < 1 << power.min(MAX_BACKOFF));
    let skipped = points.iter().filter(|(_, points)| **points >= 2);
    Verdict {
        cache_mode: if is_paused {
            CacheMode::Disabled
        } else {
            CacheMode::Stored
        },
        skipped: skipped.map(|(suspect, _)| *suspect).collect(),
        recent_suspects: Vec::from_iter(points.keys().copied()),
        unresolved: crashes > 0 || !points.is_empty(),
        ..Verdict::default()
    }
}
