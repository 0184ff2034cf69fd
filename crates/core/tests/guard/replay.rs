//! Replay's promises, on generated histories of launches, kills, fatal recipes and runs of `warm`.
//!
//! The model has both guards, since a kill can find the game in a shard while replay is in the driver.

use std::collections::BTreeSet;

use pipewarm_core::internal::guard::{CacheMode, Launch, Site, Span, Suspect, judge, judge_replay};
use proptest::collection::{btree_set, vec};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

const RECIPES: u64 = 24;
/// Every this many recipes share a shard.
const SHARD_SIZE: u64 = 4;

#[derive(Clone, Copy, Debug)]
enum Step {
    /// The game runs until replay has finished.
    Launch,
    /// It is killed while this many recipes are done. It may be inside a stored shard of its own then.
    Kill {
        after: usize,
        in_own_shard: bool,
    },
    /// It runs without replay, and compiles this pipeline itself unless that is fatal.
    Compile(u64),
    Warm,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Ending {
    Clean,
    Killed(u64),
    Crashed(u64),
    /// The game ran, and its exit waited for this recipe.
    Delayed(u64),
}

fn recipe_span(recipe: u64) -> Span {
    Span {
        site: Site::Compile,
        suspect: Some(Suspect::new((recipe + 1) << 8)),
    }
}

fn shard_span(recipe: u64) -> Span {
    Span {
        site: Site::Use,
        suspect: Some(Suspect::new((1000 + recipe / SHARD_SIZE) << 8)),
    }
}

#[derive(Default)]
struct World {
    crashing: BTreeSet<u64>,
    hanging: BTreeSet<u64>,
    compiled: BTreeSet<u64>,
    launches: u64,
    shards: Vec<Launch>,
    replay: Vec<Launch>,
}

/// Adds a launch as the store does: through its record, to a history that goes once it is resolved.
fn append(history: &mut Vec<Launch>, is_unresolved: bool, mut launch: Launch) {
    if !is_unresolved {
        history.clear();
    }
    launch.after = history.last().map_or(0, |last| last.id);
    history.push(Launch::decode(&launch.encode()).unwrap());
}

impl World {
    fn is_fatal(&self, recipe: u64) -> bool {
        self.crashing.contains(&recipe) || self.hanging.contains(&recipe)
    }

    fn run(&mut self, step: Step) -> Ending {
        self.launches += 1;
        let (of_shards, verdict) = (judge(&self.shards), judge_replay(&self.replay));
        let mut game = Launch {
            id: self.launches,
            cache_mode: of_shards.cache_mode,
            ..Launch::default()
        };
        let mut replay = Launch {
            cache_mode: verdict.cache_mode,
            ..game.clone()
        };
        let is_among = |suspects: &[Suspect], span: Span| suspects.contains(&span.suspect.unwrap());
        let is_blocked = |recipe: &u64| {
            [recipe_span(*recipe), shard_span(*recipe)]
                .iter()
                .any(|it| is_among(&verdict.skipped, *it))
        };
        let replays = !of_shards.is_last_chance && verdict.cache_mode == CacheMode::Stored;
        let pending = (0..RECIPES).filter(|recipe| !self.compiled.contains(recipe));
        let recipes: Vec<_> = match step {
            Step::Compile(recipe) => Vec::from_iter(Some(recipe).filter(|it| !self.is_fatal(*it))),
            Step::Warm => pending.filter(|recipe| !self.is_fatal(*recipe)).collect(),
            _ => pending
                .filter(|recipe| replays && !is_blocked(recipe))
                .collect(),
        };
        // A scan clears the suspects that have been compiled since.
        let compiled = self.compiled.iter().map(|recipe| recipe_span(*recipe));
        replay
            .passed
            .extend(compiled.filter(|span| is_among(&verdict.recent_suspects, *span)));
        let mut ending = Ending::Clean;
        for (done, recipe) in recipes.into_iter().enumerate() {
            let spans = [recipe_span(recipe), shard_span(recipe)];
            match step {
                Step::Kill {
                    after,
                    in_own_shard,
                } if after == done => {
                    ending = Ending::Killed(recipe);
                    game.open
                        .extend(in_own_shard.then(|| shard_span(100 * self.launches)));
                }
                _ if self.crashing.contains(&recipe) => ending = Ending::Crashed(recipe),
                _ if self.hanging.contains(&recipe) => ending = Ending::Delayed(recipe),
                _ => {
                    self.compiled.insert(recipe);
                    // Only a suspect's pass is recorded by name.
                    let named = spans.map(|it| Span {
                        suspect: it
                            .suspect
                            .filter(|_| is_among(&verdict.recent_suspects, it)),
                        ..it
                    });
                    for span in named {
                        if !replay.passed.contains(&span) {
                            replay.passed.push(span);
                        }
                    }
                    continue;
                }
            }
            replay.open.extend(spans);
            break;
        }
        append(&mut self.shards, of_shards.unresolved, game);
        if !of_shards.is_last_chance || matches!(step, Step::Warm) {
            append(&mut self.replay, verdict.unresolved, replay);
        }
        ending
    }
}

fn steps() -> impl Strategy<Value = Vec<Step>> {
    let kill = (0..4_usize, any::<bool>()).prop_map(|(after, in_own_shard)| Step::Kill {
        after,
        in_own_shard,
    });
    let step = prop_oneof![3 => Just(Step::Launch), 8 => kill, 2 => (0..RECIPES).prop_map(Step::Compile), 1 => Just(Step::Warm)];
    vec(step, 0..30)
}

proptest! {
    #![proptest_config(Config {
        cases: 600, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default()
    })]

    #[test]
    fn a_fatal_recipe_costs_one_launch_and_a_kill_at_most_a_recipe_and_its_shard(
        crashing in btree_set(0..RECIPES, 0..4),
        hanging in btree_set(0..RECIPES, 0..3),
        steps in steps(),
    ) {
        let mut world = World { crashing, hanging, ..World::default() };
        let mut charged = Vec::new();
        // The launches at the end outlast any pause.
        for step in steps.into_iter().chain([Step::Launch; 300]) {
            match world.run(step) {
                Ending::Clean => {}
                Ending::Killed(recipe) => charged.push(recipe),
                Ending::Crashed(recipe) | Ending::Delayed(recipe) => {
                    prop_assert!(!charged.contains(&recipe), "{recipe} cost a second launch");
                    charged.push(recipe);
                }
            }
            let verdict = judge(&world.shards);
            prop_assert!(verdict.cache_mode == CacheMode::Stored && verdict.skipped.is_empty(), "{verdict:?}");
        }
        for recipe in (0..RECIPES).filter(|recipe| !world.compiled.contains(recipe)) {
            let in_its_shard = charged.iter().filter(|it| **it / SHARD_SIZE == recipe / SHARD_SIZE);
            prop_assert!(charged.contains(&recipe) || in_its_shard.count() >= 2, "{recipe} was never replayed");
        }
    }

    #[test]
    fn a_false_charge_ends_when_warm_or_the_game_compiles_the_recipe(steps in steps(), by_warm: bool) {
        let mut world = World::default();
        steps.into_iter().for_each(|step| _ = world.run(step));
        world.run(Step::Launch);
        match by_warm {
            true => _ = world.run(Step::Warm),
            false => (0..RECIPES).for_each(|recipe| _ = world.run(Step::Compile(recipe))),
        }
        let skipped = judge_replay(&world.replay).skipped;
        prop_assert!((0..RECIPES).all(|recipe| !skipped.contains(&recipe_span(recipe).suspect.unwrap())));
    }
}

#[test]
fn a_driver_that_crashes_on_every_recipe_is_tried_ever_more_rarely() {
    let mut world = World {
        crashing: (0..RECIPES).collect(),
        ..World::default()
    };
    let letter = |_| {
        if world.run(Step::Launch) == Ending::Clean {
            '.'
        } else {
            'X'
        }
    };
    assert_eq!(
        (0..22).map(letter).collect::<String>(),
        "XXX.X..X....X........X"
    );
}
