//! The guard's promises, on generated histories.

mod world;

use pipewarm_core::guard::{Given, Launch, RECORD_LEN, Site, Span, Suspect, judge};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use world::{Driver, Fate, Outcome, World};

/// Launches that overlap, after the clock has jumped by some days.
type Round = (i32, Vec<Fate>);

fn jump() -> impl Strategy<Value = i32> {
    prop_oneof![8 => 0..2, 1 => -15_000..15_000]
}

fn rounds() -> impl Strategy<Value = Vec<Round>> {
    let fate = prop_oneof![
        2 => Just(Fate::Clean),
        1 => Just(Fate::Imports),
        1 => Just(Fate::KilledInPlay),
        3 => Just(Fate::Killed(Site::Use)),
        4 => prop::sample::select(&Site::ALL[..]).prop_map(Fate::Killed),
    ];
    let together = prop_oneof![4 => vec(fate.clone(), 1), 1 => vec(fate, 2..4)];
    vec((jump(), together), 0..14)
}

fn guilty() -> impl Strategy<Value = Driver> {
    let site = prop::sample::select(&[Site::Load, Site::Merge, Site::Use][..]);
    prop_oneof![
        6 => (site, any::<bool>()).prop_map(|(site, always)| Driver::Guilty { site, always }),
        1 => (1..5_u64).prop_map(Driver::GuiltyOnKey),
        1 => Just(Driver::GuiltyOnAnyCache),
    ]
}

fn play(world: &mut World, (jump, fates): &Round) -> Vec<Outcome> {
    world.day = world.day.saturating_add_signed(*jump);
    world.launch(fates)
}

fn clean(world: &mut World) -> Outcome {
    world.launch(&[Fate::Clean])[0]
}

/// Whether deaths fell only on launches that had the bytes, up to one without them that lived.
fn looks_like_guilt(outcomes: &[Outcome]) -> bool {
    let mut died_without = false;
    outcomes.iter().any(|launch| {
        let lived = launch.died_at.is_none();
        let convicts = launch.withheld && lived && !died_without;
        died_without = !lived && (died_without || launch.withheld);
        convicts
    })
}

/// `X` for a death, `c` for a launch without stored bytes, `k` for one that skips a warm-up key.
fn story(world: &mut World, fates: impl IntoIterator<Item = Fate>) -> String {
    let letter = |launch: Outcome| match launch {
        Outcome {
            died_at: Some(_), ..
        } => 'X',
        Outcome {
            had_bytes: false, ..
        } => 'c',
        Outcome {
            skipped_keys: 1.., ..
        } => 'k',
        _ => '.',
    };
    fates
        .into_iter()
        .map(|fate| letter(world.launch(&[fate])[0]))
        .collect()
}

proptest! {
    #![proptest_config(Config {
        cases: 600, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default()
    })]

    #[test]
    fn innocent_bytes_are_warm_by_the_third_launch_with_nothing_lost(rounds in rounds()) {
        let mut world = World::new();
        let (mut outcomes, mut fatal_rounds) = (Vec::new(), 0);
        for round in &rounds {
            let ends = play(&mut world, round);
            let anything_withheld = ends.iter().any(|it| it.withheld || it.skipped_keys > 0);
            prop_assert!(fatal_rounds >= 2 || !anything_withheld, "one death withheld the bytes");
            fatal_rounds += usize::from(ends.iter().any(|it| it.died_at.is_some()));
            outcomes.extend(ends);
        }
        outcomes.extend([(); 3].map(|()| clean(&mut world)));
        if looks_like_guilt(&outcomes) {
            // No verdict is for ever.
            let is_warm = |it: Outcome| it.had_bytes && it.skipped_keys == 0;
            prop_assert!((0..100).any(|_| is_warm(clean(&mut world))));
        } else {
            prop_assert!(outcomes.last().unwrap().had_bytes && world.has_lost_nothing());
        }
    }

    #[test]
    fn a_guilty_driver_lets_the_game_run_by_the_third_launch_and_then_kills_one_in_twenty(
        before in rounds(),
        driver in guilty(),
        after in vec((jump(), 1..3_usize, any::<bool>()), 90),
    ) {
        let mut world = World::new();
        before.iter().for_each(|round| drop(play(&mut world, round)));
        world.install(driver);
        let died: Vec<bool> = after.iter().enumerate().map(|(at, (jump, together, imports))| {
            // Two deaths that are months apart must not count as in a row, so the clock keeps still
            // until the second.
            let jump = if at < 2 { 0 } else { *jump };
            let fate = if *imports { Fate::Imports } else { Fate::Clean };
            let ends = play(&mut world, &(jump, vec![fate; *together]));
            ends.iter().any(|it| it.died_at.is_some())
        }).collect();
        // An earlier ban may still be running, so launches count from the first death.
        let died: Vec<_> = died.into_iter().skip_while(|died| !died).collect();
        let shown: String = died.iter().map(|died| if *died { 'X' } else { '.' }).collect();
        prop_assert!(!shown.starts_with("XXX"), "{shown}");
        for twenty in died.get(5..).unwrap_or_default().windows(20) {
            prop_assert!(twenty.iter().filter(|died| **died).count() <= 1, "{shown}");
        }
    }

    #[test]
    fn any_bytes_are_a_record_or_are_refused_and_any_history_gets_a_verdict(
        records in vec(vec((0..RECORD_LEN, any::<u8>()), 0..6), 0..20),
    ) {
        let history: Vec<_> = records.iter().filter_map(|changes| {
            let mut record = Launch::default().encode();
            // In the bytes that are parsed, and with values that often pass.
            changes.iter().for_each(|(at, byte)| record[(at & !7) | ((at & 1) * 3)] = byte & 0xc3);
            Launch::decode(&record)
        }).collect();
        for launch in &history {
            prop_assert_eq!(Launch::decode(&launch.encode()), Some(launch.clone()));
        }
        let any_death = history.iter().any(|launch| !launch.open.is_empty());
        prop_assert!(any_death || !judge(&history).pending);
    }
}

#[test]
fn each_kind_of_guilt_costs_these_launches() {
    let guilty = |site, always| Driver::Guilty { site, always };
    for (driver, expected) in [
        (guilty(Site::Load, false), "XXc....."),
        (guilty(Site::Merge, false), "XXc....."),
        (guilty(Site::Use, false), "XXc....."),
        (guilty(Site::Load, true), "XXcXXccc"),
        (guilty(Site::Use, true), "XXcXXccc"),
        (Driver::GuiltyOnAnyCache, "XXcccccc"),
    ] {
        let mut world = World::new();
        world.install(driver);
        assert_eq!(story(&mut world, [Fate::Clean; 8]), expected, "{driver:?}");
    }
}

#[test]
fn a_ban_is_tried_again_ever_more_rarely_and_ends_with_the_fault() {
    for driver in [Driver::GuiltyOnAnyCache, Driver::GuiltyOnKey(2)] {
        let mut world = World::new();
        world.install(driver);
        let told = story(&mut world, [Fate::Clean; 200]);
        let gaps: Vec<_> = told
            .split('X')
            .map(str::len)
            .filter(|gap| *gap > 0)
            .collect();
        assert!(gaps[0] >= 20 && gaps[1] >= 40 && gaps[2] >= 80, "{told}");
        world.install(Driver::Innocent);
        assert!(story(&mut world, [Fate::Clean; 170]).ends_with("..."));
    }
}

#[test]
fn a_bug_in_the_game_costs_nothing_once_it_is_fixed() {
    for panics in [1, 3, 4, 5, 6, 7, 8, 30] {
        let mut world = World::new();
        story(&mut world, vec![Fate::Killed(Site::Use); panics]);
        assert!(
            story(&mut world, [Fate::Clean; 2]).ends_with('.'),
            "{panics}"
        );
        assert!(world.has_lost_nothing());
    }
}

#[test]
fn deaths_months_apart_are_not_in_a_row_until_a_third_follows() {
    let mut world = World::new();
    world.install(Driver::Guilty {
        site: Site::Load,
        always: false,
    });
    let mut told = String::new();
    for _ in 0..5 {
        world.day += 300;
        told += &story(&mut world, [Fate::Clean]);
    }
    assert_eq!(told, "XXXc.");
}

#[test]
fn kills_during_a_replay_that_gets_further_each_time_do_not_ban_it() {
    let span = |suspect| Span {
        site: Site::Compile,
        suspect,
    };
    let mut history: Vec<Launch> = Vec::new();
    let mut launch = |id: u64| {
        let given = judge(&history).given;
        let replays = given == Given::Stored;
        let open = replays.then(|| span(Some(Suspect::new(id << 8))));
        let passed = replays.then(|| span(None));
        history.push(Launch {
            id,
            after: id - 1,
            day: 0,
            given,
            open: open.into_iter().collect(),
            passed: passed.into_iter().collect(),
        });
        if replays { 'X' } else { 'c' }
    };
    // It cannot go on for ever, since many fatal recipes look the same.
    assert_eq!(
        (1..=21).map(&mut launch).collect::<String>(),
        "XXcXXcXXcXXcXXcXccccc"
    );
}
