//! What works in plain Vulkan works through the helpers, the workers and the linker.
//!
//! | File | Job |
//! | --- | --- |
//! | `design` | What a pipeline may have, and its keys |
//! | `device`, `objects`, `scene`, `draw` | A design as a create info, and a draw with it |
//! | `seen` | What reached the driver |
//! | `trial` | The checks on one pair of designs |
//! | `known` | Create infos that drivers are known to trip over |

mod design;
mod device;
mod draw;
mod known;
mod objects;
mod scene;
mod seen;
mod trial;

use std::collections::HashSet;
use std::env;

use xtask::drivers::{Driver, VENDORS};

use design::Design;
use trial::{Trial, trials};

/// Returns the different pictures that were drawn.
fn generated_pairs(trial: &Trial<'_>, quick: u64) -> HashSet<Vec<u8>> {
    let pairs = quick
        * if env::var_os("PIPEWARM_SOAK").is_some() {
            25
        } else {
            1
        };
    let (mut shared, mut pictures) = (0, HashSet::new());
    for seed in 0..pairs {
        let mut rng = fastrand::Rng::with_seed(seed);
        let first = trial.device.valid(Design::random(&mut rng));
        let second = trial.device.valid(first.varied(&mut rng));
        print!("seed {seed}: ");
        let (parts, pixels) = trial.pair(first, second);
        shared += parts as u64;
        pictures.extend(pixels);
    }
    assert!(2 * shared >= pairs, "only {shared} parts were shared");
    pictures
}

#[test]
fn generated_pairs_share_only_equal_parts_and_draw_validly_on_every_vendor() {
    trials(VENDORS, |trial| drop(generated_pairs(trial, 40)));
}

#[test]
fn generated_pairs_are_made_with_dangling_pointers_where_vulkan_ignores_them() {
    trials(&[Driver::Radv25Shim], |trial| {
        drop(generated_pairs(trial, 40))
    });
}

#[test]
fn generated_pairs_draw_the_pixels_of_whole_pipelines() {
    trials(&[Driver::Lavapipe], |trial| {
        assert!(generated_pairs(trial, 6).len() > 3);
    });
}
