//! What works in plain Vulkan works through the helpers, the workers and the linker.
//!
//! | File | Job |
//! | --- | --- |
//! | `config` | What a pipeline may have, and its keys |
//! | `device`, `objects`, `scene`, `draw` | A config as a create info, and a draw with it |
//! | `capture` | What reached the driver |
//! | `compare` | The checks on one pair of configs |
//! | `regressions` | Create infos that drivers are known to trip over |

mod capture;
mod compare;
mod config;
mod device;
mod draw;
mod objects;
mod regressions;
mod scene;

use std::collections::HashSet;
use std::env;

use xtask::drivers::{Driver, VENDORS};

use compare::{Comparison, trials};
use config::Config;

/// Returns the different pictures that were drawn.
fn generated_pairs(comparison: &Comparison<'_>, quick: u64) -> HashSet<Vec<u8>> {
    let pairs = quick
        * if env::var_os("PIPEWARM_SOAK").is_some() {
            25
        } else {
            1
        };
    let (mut shared, mut pictures) = (0, HashSet::new());
    for seed in 0..pairs {
        let mut rng = fastrand::Rng::with_seed(seed);
        let first = comparison.device.valid(Config::random(&mut rng));
        let second = comparison.device.valid(first.varied(&mut rng));
        print!("seed {seed}: ");
        let (parts, pixels) = comparison.pair(first, second);
        shared += parts as u64;
        pictures.extend(pixels);
    }
    assert!(2 * shared >= pairs, "only {shared} parts were shared");
    pictures
}

#[test]
fn generated_pairs_share_only_equal_parts_and_draw_validly_on_every_vendor() {
    trials(VENDORS, |comparison| drop(generated_pairs(comparison, 40)));
}

#[test]
fn generated_pairs_are_made_with_dangling_pointers_where_vulkan_ignores_them() {
    trials(&[Driver::Radv25Shim], |comparison| {
        drop(generated_pairs(comparison, 40))
    });
}

#[test]
fn generated_pairs_draw_the_pixels_of_whole_pipelines() {
    trials(&[Driver::Lavapipe], |comparison| {
        assert!(generated_pairs(comparison, 6).len() > 3);
    });
}
