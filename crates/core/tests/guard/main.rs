//! The guard's promises, on generated histories.

mod replay;
mod world;

use pipewarm_core::internal::guard::{CacheMode, Launch, RECORD_LEN, Site, Span, Suspect, judge};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use world::{Driver, Ending, Outcome, World};

/// Launches that overlap, after the clock has jumped by some days.
type Round = (i32, Vec<Ending>);

fn jump() -> impl Strategy<Value = i32> {
    prop_oneof![8 => 0..2, 1 => -15_000..15_000]
}

fn rounds() -> impl Strategy<Value = Vec<Round>> {
    let ending = prop_oneof![
        2 => Just(Ending::Clean),
        1 => Just(Ending::Imports),
        1 => Just(Ending::KilledInPlay),
        3 => Just(Ending::Killed(Site::Use)),
        4 => prop::sample::select(&Site::ALL[..]).prop_map(Ending::Killed),
    ];
    let together = prop_oneof![4 => vec(ending.clone(), 1), 1 => vec(ending, 2..4)];
    vec((jump(), together), 0..14)
}

fn faulty() -> impl Strategy<Value = Driver> {
    let site = prop::sample::select(&[Site::Load, Site::Merge, Site::Use][..]);
    prop_oneof![
        6 => (site, any::<bool>()).prop_map(|(site, always)| Driver::CrashesOnBytes { site, always }),
        1 => (1..5_u64).prop_map(Driver::CrashesOnKey),
        1 => Just(Driver::CrashesOnAnyCache),
    ]
}

fn play(world: &mut World, (jump, endings): &Round) -> Vec<Outcome> {
    world.day = world.day.saturating_add_signed(*jump);
    world.launch(endings)
}

fn clean(world: &mut World) -> Outcome {
    world.launch(&[Ending::Clean])[0]
}

/// Whether only launches with the bytes crashed, up to one without them that did not.
fn looks_like_a_driver_fault(outcomes: &[Outcome]) -> bool {
    let mut died_without = false;
    outcomes.iter().any(|launch| {
        let lived = launch.died_at.is_none();
        let blames = launch.withheld && lived && !died_without;
        died_without = !lived && (died_without || launch.withheld);
        blames
    })
}

/// `X` for a crash, `c` for a launch without stored bytes, `k` for one that skips a warm-up key.
fn timeline(world: &mut World, endings: impl IntoIterator<Item = Ending>) -> String {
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
    endings
        .into_iter()
        .map(|ending| letter(world.launch(&[ending])[0]))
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
        if looks_like_a_driver_fault(&outcomes) {
            // Every ban and skip must expire.
            let is_warm = |it: Outcome| it.had_bytes && it.skipped_keys == 0;
            prop_assert!((0..100).any(|_| is_warm(clean(&mut world))));
        } else {
            prop_assert!(outcomes.last().unwrap().had_bytes && world.has_lost_nothing());
        }
    }

    #[test]
    fn a_guilty_driver_lets_the_game_run_by_the_third_launch_and_then_kills_one_in_twenty(
        before in rounds(),
        driver in faulty(),
        after in vec((jump(), 1..3_usize, any::<bool>()), 90),
    ) {
        let mut world = World::new();
        before.iter().for_each(|round| drop(play(&mut world, round)));
        world.install(driver);
        let died: Vec<bool> = after.iter().enumerate().map(|(at, (jump, together, imports))| {
            // Two deaths that are months apart must not count as in a row, so the clock keeps still
            // until the second.
            let jump = if at < 2 { 0 } else { *jump };
            let ending = if *imports { Ending::Imports } else { Ending::Clean };
            let ends = play(&mut world, &(jump, vec![ending; *together]));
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
            // Only the parsed bytes are changed, and to values that are often valid.
            changes.iter().for_each(|(at, byte)| record[(at & !7) | ((at & 1) * 3)] = byte & 0xc3);
            Launch::decode(&record)
        }).collect();
        for launch in &history {
            prop_assert_eq!(Launch::decode(&launch.encode()), Some(launch.clone()));
        }
        let any_death = history.iter().any(|launch| !launch.open.is_empty());
        prop_assert!(any_death || !judge(&history).unresolved);
    }
}

#[test]
fn each_kind_of_driver_fault_costs_these_launches() {
    let faulty = |site, always| Driver::CrashesOnBytes { site, always };
    for (driver, expected) in [
        (faulty(Site::Load, false), "XXc....."),
        (faulty(Site::Merge, false), "XXc....."),
        (faulty(Site::Use, false), "XXc....."),
        (faulty(Site::Load, true), "XXcXXccc"),
        (faulty(Site::Use, true), "XXcXXccc"),
        (Driver::CrashesOnAnyCache, "XXcccccc"),
    ] {
        let mut world = World::new();
        world.install(driver);
        assert_eq!(
            timeline(&mut world, [Ending::Clean; 8]),
            expected,
            "{driver:?}"
        );
    }
}

#[test]
fn a_ban_is_tried_again_ever_more_rarely_and_ends_with_the_fault() {
    for driver in [Driver::CrashesOnAnyCache, Driver::CrashesOnKey(2)] {
        let mut world = World::new();
        world.install(driver);
        let timeline_text = timeline(&mut world, [Ending::Clean; 200]);
        let gaps: Vec<_> = timeline_text
            .split('X')
            .map(str::len)
            .filter(|gap| *gap > 0)
            .collect();
        assert!(
            gaps[0] >= 20 && gaps[1] >= 40 && gaps[2] >= 80,
            "{timeline_text}"
        );
        world.install(Driver::Healthy);
        assert!(timeline(&mut world, [Ending::Clean; 170]).ends_with("..."));
    }
}

#[test]
fn a_bug_in_the_game_costs_nothing_once_it_is_fixed() {
    for panics in [1, 3, 4, 5, 6, 7, 8, 30] {
        let mut world = World::new();
        timeline(&mut world, vec![Ending::Killed(Site::Use); panics]);
        assert!(
            timeline(&mut world, [Ending::Clean; 2]).ends_with('.'),
            "{panics}"
        );
        assert!(world.has_lost_nothing());
    }
}

#[test]
fn deaths_months_apart_are_not_in_a_row_until_a_third_follows() {
    let mut world = World::new();
    world.install(Driver::CrashesOnBytes {
        site: Site::Load,
        always: false,
    });
    let mut timeline_text = String::new();
    for _ in 0..5 {
        world.day += 300;
        timeline_text += &timeline(&mut world, [Ending::Clean]);
    }
    assert_eq!(timeline_text, "XXXc.");
}

#[test]
fn kills_during_a_warm_up_that_gets_further_each_time_do_not_ban_it() {
    let span = |suspect| Span {
        site: Site::Compile,
        suspect,
    };
    let mut history: Vec<Launch> = Vec::new();
    let mut launch = |id: u64| {
        let cache_mode = judge(&history).cache_mode;
        let replays = cache_mode == CacheMode::Stored;
        let open = replays.then(|| span(Some(Suspect::new(id << 8))));
        let passed = replays.then(|| span(None));
        history.push(Launch {
            id,
            after: id - 1,
            day: 0,
            cache_mode,
            open: open.into_iter().collect(),
            passed: passed.into_iter().collect(),
        });
        if replays { 'X' } else { 'c' }
    };
    // The ban still comes in the end, since many fatal recipes look the same as many kills.
    assert_eq!(
        (1..=21).map(&mut launch).collect::<String>(),
        "XXcXXcXXcXXcXXcXccccc"
    );
}
