//! The schedule under generated play, with a clock that counts milliseconds and no driver.

use std::time::Duration;

use fastrand::Rng;

use super::*;

const COMPILE: u64 = 6;
const FRAME: u64 = 16;
const SEEDS: std::ops::Range<u64> = 0..20;

fn pending(count: usize) -> Vec<Item> {
    vec![
        Item {
            state: State::Pending,
            labels: Vec::new(),
            shard: None
        };
        count
    ]
}

fn schedule(count: usize, routes: Vec<Vec<u32>>) -> Schedule {
    Schedule::new(pending(count), routes, Selection::default())
}

/// What released recipes give: one route, in order of first use.
fn in_order(count: u32) -> Schedule {
    schedule(count as usize, vec![(0..count).collect()])
}

/// Takes pipelines until none is left.
fn drain(schedule: &mut Schedule) -> Vec<usize> {
    let take = || {
        let index = schedule.next(false, |_| false)?;
        schedule.items[index].state = State::Compiled;
        Some(index)
    };
    std::iter::from_fn(take).collect()
}

/// One program and one worker.
struct Simulation {
    schedule: Schedule,
    demand: Demand,
    now: u64,
    /// The worker's pipeline, and when it will be compiled.
    active: Option<(usize, u64)>,
    /// When the program's last creation ended, or `None` during one.
    idle_since: Option<u64>,
}

impl Simulation {
    fn run_until(&mut self, end: u64) {
        while self.now < end {
            if self.active.is_none() {
                let idle = self.idle_since.map_or(0, |since| self.now - since);
                let in_burst = self.demand.is_burst(Duration::from_millis(idle), 1);
                if let Some(index) = self.schedule.next(in_burst, |_| false) {
                    assert_eq!(
                        self.schedule.items[index].state,
                        State::Pending,
                        "compiled twice"
                    );
                    self.schedule.items[index].state = State::Active;
                    self.active = Some((index, self.now + COMPILE));
                }
            }
            self.now += 1;
            if let Some((index, _)) = self.active.take_if(|(_, end)| *end <= self.now) {
                self.schedule.items[index].state = State::Compiled;
                self.demand.compiled_in(Duration::from_millis(COMPILE));
            }
        }
    }
}

/// Asks for each pipeline at most once in `period`. Gives the stalls, and the time taken.
fn play(schedule: Schedule, requests: &[u32], period: u64) -> (usize, u64) {
    let mut sim = Simulation {
        schedule,
        demand: Demand::default(),
        now: 0,
        active: None,
        idle_since: None,
    };
    let mut stalls = 0;
    for index in requests.iter().map(|index| *index as usize) {
        let started = sim.now;
        if let Some(since) = sim.idle_since.take() {
            sim.demand
                .requested_after(Duration::from_millis(started - since));
        }
        sim.schedule.requested(index);
        let ready_at = match (sim.schedule.items[index].state, sim.active) {
            (State::Active, Some((_, end))) => end,
            (State::Pending, _) => started + COMPILE,
            _ => started,
        };
        stalls += usize::from(ready_at > started);
        sim.schedule.items[index].state = State::Compiled;
        sim.run_until(ready_at);
        sim.idle_since = Some(sim.now);
        sim.run_until(started + period);
    }
    (stalls, sim.now)
}

fn stalls(schedule: Schedule, requests: &[u32]) -> usize {
    play(schedule, requests, FRAME).0
}

#[test]
fn play_from_a_late_level_stalls_once_and_once_more_for_each_jump() {
    assert_eq!(stalls(in_order(1000), &Vec::from_iter(700..800)), 1);
    let jumps: Vec<_> = (700..740).chain(300..340).chain(900..940).collect();
    assert_eq!(stalls(in_order(1000), &jumps), 3);
}

#[test]
fn pipelines_that_are_skipped_or_come_from_elsewhere_do_not_lose_the_route() {
    for seed in SEEDS {
        let mut rng = Rng::with_seed(seed);
        let mut requests: Vec<u32> = (700..830).filter(|_| rng.u8(..10) > 0).take(100).collect();
        for request in requests.iter_mut().skip(5).step_by(10) {
            *request = rng.u32(..700);
        }
        let stalls = stalls(in_order(1000), &requests);
        assert!(stalls <= 13, "{stalls} with seed {seed}");
    }
}

#[test]
fn an_order_that_differs_a_little_costs_little() {
    for seed in SEEDS {
        let (mut rng, mut requests) = (Rng::with_seed(seed), Vec::from_iter(700..800));
        for few in requests.chunks_mut(4) {
            rng.shuffle(few);
        }
        let stalls = stalls(in_order(1000), &requests);
        assert!(stalls <= 4, "{stalls} with seed {seed}");
    }
}

#[test]
fn each_creating_thread_is_followed() {
    for seed in SEEDS {
        let (mut rng, mut threads) = (Rng::with_seed(seed), [200.., 500.., 800..]);
        let requests: Vec<_> = (0..120)
            .filter_map(|_| threads[rng.usize(..3)].next())
            .collect();
        let stalls = stalls(in_order(1000), &requests);
        assert!(stalls <= 6, "{stalls} with seed {seed}");
    }
}

#[test]
fn the_route_that_the_player_takes_wins_over_other_testers_and_shared_pipelines() {
    for seed in SEEDS {
        let mut rng = Rng::with_seed(seed);
        // Every fifth pipeline of each level is one of 50 that all levels use.
        let mut level = |first: u32| -> Vec<u32> {
            (first..first + 100)
                .map(|own| if own % 5 == 4 { rng.u32(..50) } else { own })
                .collect()
        };
        let levels: Vec<_> = (1..10).map(|number| level(number * 100)).collect();
        let mut routes = Vec::new();
        for _ in 0..6 {
            let mut order = levels.clone();
            rng.shuffle(&mut order);
            routes.push(order[..4].concat());
        }
        let requests = routes[4][130..330].to_vec();
        let stalls = stalls(schedule(1000, routes), &requests);
        assert!(stalls <= 3, "{stalls} with seed {seed}");
    }
}

#[test]
fn a_loading_screen_is_shared_between_the_program_and_replay() {
    let (_, time) = play(in_order(1000), &Vec::from_iter(0..200), 0);
    assert!(time <= 105 * COMPILE, "{time}");
}

#[test]
fn labels_go_first_and_leave_others_out() {
    let [forest, low, high] = ["forest", "low", "high"].map(Label::new);
    let mut items = pending(5);
    items[0].labels = vec![forest, low];
    items[1].labels = vec![high];
    items[3].labels = vec![forest, low, high];
    items[4].labels = vec![forest, high];
    let selection = Selection {
        first: vec![forest, high],
        only: vec![high],
    };
    let mut schedule = Schedule::new(items, Vec::new(), selection);
    assert_eq!(drain(&mut schedule), [3, 4, 1, 2]);
    schedule.select(Selection::default());
    assert_eq!(drain(&mut schedule), [0]);
}

#[test]
fn a_pipeline_whose_shard_is_claimed_waits_for_that_alone() {
    let mut schedule = in_order(2);
    schedule.items[0].shard = Some(7);
    assert_eq!(schedule.next(false, |shard| shard == 7), Some(1));
    assert_eq!(schedule.next(false, |_| false), Some(0));
}

#[test]
fn without_the_rest_only_successors_are_compiled() {
    let mut schedule = in_order(1000);
    schedule.urgent_only = true;
    assert_eq!(drain(&mut schedule), [0; 0]);
    schedule.requested(990);
    assert_eq!(drain(&mut schedule), Vec::from_iter(990..1000));
}
