//! What a generated pipeline may have, and the least keys that the documentation allows for it.

use ash::vk::DynamicState as State;
use fastrand::Rng;

bitflags::bitflags! {
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct Config: u64 {
        const WIDE_VERTICES = 1 << 0;
        const TESSELLATION = 1 << 1;
        const GEOMETRY = 1 << 2;
        const MESH = 1 << 3;
        const SMALL = 1 << 4;
        const CULL = 1 << 5;
        const DISCARD = 1 << 6;
        const NO_FRAGMENT_SHADER = 1 << 7;
        const DIM = 1 << 8;
        const FAILING_DEPTH_TEST = 1 << 9;
        const ALPHA_TO_COVERAGE = 1 << 10;
        const BLEND = 1 << 11;

        const RENDER_PASS = 1 << 12;
        const MULTIVIEW = 1 << 13;
        const NO_COLOR = 1 << 14;
        const DEPTH = 1 << 15;

        const UNOPTIMISED = 1 << 16;
        const EARLY_RETURN = 1 << 17;
        const ALLOW_DERIVATIVES = 1 << 18;
        const CHAINED_FLAGS = 1 << 19;
        const ROBUSTNESS = 1 << 20;
        const DISCARD_RECTANGLE = 1 << 21;
        const FEEDBACK = 1 << 22;
        /// Vertex input and pre-rasterization come from a library of the caller's.
        const OWN_LIBRARY = 1 << 23;

        const SET_VERTEX_INPUT = 1 << 32;
        const SET_TOPOLOGY = 1 << 33;
        const SET_RESTART = 1 << 34;
        const SET_VIEWPORT = 1 << 35;
        const SET_SCISSOR = 1 << 36;
        const SET_CULL = 1 << 37;
        const SET_FRONT_FACE = 1 << 38;
        const SET_DISCARD = 1 << 39;
        const SET_DEPTH_BIAS = 1 << 40;
        const SET_CONTROL_POINTS = 1 << 41;
        /// A state that is newer than the linker.
        const SET_CLAMP_RANGE = 1 << 42;
        const SET_DEPTH_TEST = 1 << 43;
        const SET_DEPTH_COMPARE = 1 << 44;
        const SET_STENCIL_TEST = 1 << 45;
        const SET_SAMPLE_MASK = 1 << 46;
        const SET_BLEND_CONSTANTS = 1 << 47;
        const SET_WRITE_MASK = 1 << 48;
    }
}

/// The union of the named flags.
macro_rules! config {
    ($($name:ident)|*) => { Config::empty()$(.union(Config::$name))* };
}
pub(crate) use config;

/// `VK_DYNAMIC_STATE_DEPTH_CLAMP_RANGE_EXT`, which ash 0.38 predates.
const CLAMP_RANGE: State = State::from_raw(1_000_582_000);

const STATES: [(Config, State); 17] = [
    (Config::SET_VERTEX_INPUT, State::VERTEX_INPUT_EXT),
    (Config::SET_TOPOLOGY, State::PRIMITIVE_TOPOLOGY),
    (Config::SET_RESTART, State::PRIMITIVE_RESTART_ENABLE),
    (Config::SET_VIEWPORT, State::VIEWPORT),
    (Config::SET_SCISSOR, State::SCISSOR),
    (Config::SET_CULL, State::CULL_MODE),
    (Config::SET_FRONT_FACE, State::FRONT_FACE),
    (Config::SET_DISCARD, State::RASTERIZER_DISCARD_ENABLE),
    (Config::SET_DEPTH_BIAS, State::DEPTH_BIAS_ENABLE),
    (Config::SET_CONTROL_POINTS, State::PATCH_CONTROL_POINTS_EXT),
    (Config::SET_CLAMP_RANGE, CLAMP_RANGE),
    (Config::SET_DEPTH_TEST, State::DEPTH_TEST_ENABLE),
    (Config::SET_DEPTH_COMPARE, State::DEPTH_COMPARE_OP),
    (Config::SET_STENCIL_TEST, State::STENCIL_TEST_ENABLE),
    (Config::SET_SAMPLE_MASK, State::SAMPLE_MASK_EXT),
    (Config::SET_BLEND_CONSTANTS, State::BLEND_CONSTANTS),
    (Config::SET_WRITE_MASK, State::COLOR_WRITE_MASK_EXT),
];

/// The dynamic state of each part, as the specification's "Graphics Pipelines" divides it.
pub const DYNAMIC: [Config; 4] = [
    config!(SET_VERTEX_INPUT | SET_TOPOLOGY | SET_RESTART),
    config!(SET_VIEWPORT | SET_SCISSOR | SET_CULL | SET_FRONT_FACE | SET_DISCARD).union(config!(
        SET_DEPTH_BIAS | SET_CONTROL_POINTS | SET_CLAMP_RANGE
    )),
    config!(SET_DEPTH_TEST | SET_DEPTH_COMPARE | SET_STENCIL_TEST | SET_SAMPLE_MASK),
    config!(SET_SAMPLE_MASK | SET_BLEND_CONSTANTS | SET_WRITE_MASK),
];

/// Each of these makes the pipeline whole, or hides much else, so they come up less often.
const RARE: Config = config!(DISCARD | ALLOW_DERIVATIVES | OWN_LIBRARY | SET_CLAMP_RANGE)
    .union(config!(MESH | NO_COLOR | FAILING_DEPTH_TEST));

impl Config {
    pub fn random(rng: &mut Rng) -> Self {
        let odds = |it: Self| if RARE.contains(it) { 10 } else { 3 };
        Self::all()
            .iter()
            .filter(|it| rng.u8(..odds(*it)) == 0)
            .collect()
    }

    /// A config that differs in a few flags, so that some of its keys are the same too.
    pub fn varied(self, rng: &mut Rng) -> Self {
        let traits: Vec<_> = Self::all().iter().collect();
        (0..rng.u8(1..6)).fold(self, |config, _| config ^ traits[rng.usize(..traits.len())])
    }

    /// Removes the flags that the device lacks, or that Vulkan forbids together with the others.
    pub fn made_valid(mut self, offered: Self, offered_with_multiview: Self) -> Self {
        self &= offered;
        if self.contains(Self::MULTIVIEW) {
            self &= offered_with_multiview;
        }
        if self.contains(Self::MESH) {
            self -=
                config!(TESSELLATION | GEOMETRY | OWN_LIBRARY | SET_CONTROL_POINTS) | DYNAMIC[0];
        }
        if self.contains(Self::NO_COLOR) {
            self |= Self::NO_FRAGMENT_SHADER;
        }
        if self.contains(Self::NO_FRAGMENT_SHADER) {
            self -= Self::ALPHA_TO_COVERAGE;
        }
        if self.discards() {
            self -= Self::OWN_LIBRARY;
        }
        self
    }

    pub fn discards(self) -> bool {
        self.contains(Self::DISCARD) && !self.contains(Self::SET_DISCARD)
    }

    pub fn is_whole(self) -> bool {
        self.discards()
            || self.intersects(config!(ALLOW_DERIVATIVES | OWN_LIBRARY | SET_CLAMP_RANGE))
    }

    pub fn view_mask(self) -> u32 {
        0b11 * u32::from(self.contains(Self::MULTIVIEW))
    }

    pub fn dynamic_states(self) -> Vec<State> {
        let states = STATES.iter().filter(|(it, _)| self.contains(*it));
        states.map(|(_, state)| *state).collect()
    }

    /// Each key covers what the table in `Linker`'s documentation lists, and no more.
    pub fn keys(self) -> [u64; 4] {
        let (shaders_target, output_target) = match self.contains(Self::RENDER_PASS) {
            true => [config!(RENDER_PASS | MULTIVIEW | NO_COLOR | DEPTH); 2].into(),
            false => (Self::MULTIVIEW, config!(NO_COLOR | DEPTH)),
        };
        // These are in no part's row, but some key must change with them.
        let the_rest = config!(ROBUSTNESS | DISCARD_RECTANGLE | OWN_LIBRARY);
        let state = [
            config!(WIDE_VERTICES | TESSELLATION | MESH) | the_rest,
            config!(TESSELLATION | GEOMETRY | MESH | SMALL | CULL | DISCARD) | shaders_target,
            config!(NO_FRAGMENT_SHADER | DIM | FAILING_DEPTH_TEST | ALPHA_TO_COVERAGE)
                | shaders_target,
            config!(BLEND | NO_FRAGMENT_SHADER | ALPHA_TO_COVERAGE) | output_target,
        ];
        let flags = config!(UNOPTIMISED | EARLY_RETURN | ALLOW_DERIVATIVES);
        [0, 1, 2, 3].map(|part| (self & (state[part] | DYNAMIC[part] | flags)).bits())
    }
}
