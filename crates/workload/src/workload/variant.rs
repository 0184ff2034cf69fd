//! From a number to a pipeline's specialization constants.
//!
//! Each shader takes its variant's number as constant 0 and seeds its noise with it. That alone makes every
//! variant different code; the other constants choose among features of similar cost.

use ash::vk;

/// How many vertex shader variants the numbered pipelines share.
const VERTEX_VARIANTS: u32 = 16;

/// What a numbered pipeline is made of.
pub(super) enum Variant {
    Graphics { vertex: u32, fragment: u32 },
    Compute(u32),
}

impl Variant {
    pub fn of(k: u32) -> Self {
        if k % 4 == 3 {
            Self::Compute(k)
        } else {
            Self::Graphics {
                vertex: hash(!k) % VERTEX_VARIANTS,
                fragment: k,
            }
        }
    }
}

/// The values of specialization constants 0 to 3.
pub(super) struct Constants([[u8; 4]; 4]);

impl Constants {
    const ENTRIES: [vk::SpecializationMapEntry; 4] = [entry(0), entry(1), entry(2), entry(3)];

    fn new(values: [u32; 4]) -> Self {
        Self(values.map(u32::to_ne_bytes))
    }

    pub fn info(&self) -> vk::SpecializationInfo<'_> {
        vk::SpecializationInfo::default()
            .map_entries(&Self::ENTRIES)
            .data(self.0.as_flattened())
    }
}

const fn entry(id: u32) -> vk::SpecializationMapEntry {
    vk::SpecializationMapEntry {
        constant_id: id,
        offset: 4 * id,
        size: 4,
    }
}

/// The constants of `mesh.vert`: `SEED`, `BONES`, `MORPH_TARGETS`, `WIND`.
pub(super) fn vertex(number: u32) -> Constants {
    let [a, b, c, _] = choices(number);
    Constants::new([number, 3 + a % 2, 1 + b % 2, c % 2])
}

/// The constants of `material.frag`: `SEED`, `LAYER`, `FOG`, `TONE_MAP`.
pub(super) fn fragment(number: u32) -> Constants {
    let [a, b, c, _] = choices(number);
    Constants::new([number, a % 3, b % 3, c % 3])
}

/// The constants of `denoise.comp`: `SEED`, `STRIDE`, `EDGE_STOP`, `TONE_MAP`.
pub(super) fn compute(number: u32) -> Constants {
    let [a, b, c, _] = choices(number);
    Constants::new([number, 1 << (a % 4), b % 2, c % 3])
}

fn choices(number: u32) -> [u32; 4] {
    hash(number).to_le_bytes().map(u32::from)
}

/// Spreads neighbouring numbers apart, so that any range of pipelines has the same mix of features.
fn hash(number: u32) -> u32 {
    const GOLDEN_RATIO: u32 = 0x9E37_79B9;
    let x = number.wrapping_mul(GOLDEN_RATIO);
    let x = (x ^ (x >> 15)).wrapping_mul(GOLDEN_RATIO);
    x ^ (x >> 16)
}
