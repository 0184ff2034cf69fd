//! The guard's state machine, which takes the history one launch at a time.

use alloc::vec::Vec;

use super::launch::{CacheMode, Launch, Site, Suspect};

/// The launches in a first ban or skip, and the clean launches that clear a strike or a trial's
/// result. It keeps a faulty driver to one crash in twenty launches.
const BASE_BACKOFF: u32 = 20;
/// Two crashes further apart than this are not consecutive, unless a third follows.
const MAX_DAYS_APART: u32 = 30;

/// How many trials only skip their suspects, if a warm-up progresses between crashes.
/// It can take minutes, so players often kill the game during one.
const MAX_SKIP_ONLY_TRIALS: u32 = 4;

/// What the next launch may do.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Verdict {
    /// Which cache the launch may hand the driver.
    pub cache_mode: CacheMode,
    /// Whether the launch is a trial: it runs without the stored bytes, to show whether they caused
    /// the crashes. Its own crash counts until its first frames have run.
    pub on_trial: bool,
    /// What the last trial blamed.
    pub blame: Blame,
    /// The suspects that the launch must not hand the driver.
    pub skipped: Vec<Suspect>,
    /// The suspects of the last crash, and those whose skip has expired. They should be used last,
    /// to tell a driver that crashes on them from one that crashes on anything.
    pub recent_suspects: Vec<Suspect>,
    /// Whether one more crash would be acted on. Replay stays off then, so that a crash of its own
    /// is never the one that costs the stored bytes.
    pub is_last_chance: bool,
    /// Whether the history still matters. If not, it can be deleted.
    pub unresolved: bool,
}

/// What a trial blamed for the crashes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Blame {
    /// Nothing, so whatever was set aside comes back.
    #[default]
    None,
    /// The suspects that are now skipped, and other bytes only if they are inseparable from those.
    Suspects,
    /// All the bytes that were set aside.
    All,
}

/// Decides on the next launch. `history` is in the order in which the launches were found ended.
pub fn judge(history: &[Launch]) -> Verdict {
    let mut state = GuardState::default();
    for (at, launch) in history.iter().enumerate() {
        match launch.open.iter().map(|span| span.site).min() {
            Some(site) => state.on_crash(launch, site, &history[..at]),
            None => {
                let overlapped = at > 0 && launch.after != history[at - 1].id;
                state.on_clean_launch(launch, u32::from(!overlapped));
            }
        }
    }
    state.verdict()
}

#[derive(Default)]
struct GuardState {
    stage: Stage,
    /// The last crash, until it is cleared.
    strike: Option<Strike>,
    /// The result of earlier trials, until the bytes have proved harmless.
    trial_result: Option<TrialResult>,
    /// Whether a launch without the stored bytes has crashed too, since the last clean launch.
    cold_crash: bool,
    skips: Vec<Skip>,
}

#[derive(Default)]
enum Stage {
    #[default]
    Normal,
    Trial(RepeatCrash),
    Banned {
        left: u32,
    },
}

struct Strike {
    /// The crashed launch's index in the history.
    at: usize,
    day: u32,
    site: Site,
    suspects: Vec<Suspect>,
    /// Whether the crash directly followed another.
    repeated: bool,
    clean_runs: u32,
}

/// Consecutive crashes, which bring a skip or a trial.
struct RepeatCrash {
    site: Site,
    suspects: Vec<Suspect>,
    /// Whether both crashes had these same suspects.
    same_suspects: bool,
    /// Whether the launch compiled other keys or recipes before it crashed.
    progressed: bool,
}

struct TrialResult {
    site: Site,
    blame: Blame,
    times_blamed: u32,
    skip_only_trials: u32,
    /// Whether a single crash brings the next trial.
    last_chance: bool,
    clean_runs: u32,
}

struct Skip {
    site: Site,
    suspect: Suspect,
    bans: u32,
    /// Launches since the skip began. After its backoff, a single crash skips the suspect again.
    elapsed: u32,
}

/// The launches in a ban or a skip that follows this many others.
fn backoff(earlier: u32) -> u32 {
    BASE_BACKOFF << earlier.min(7)
}

impl Skip {
    fn has_expired(&self) -> bool {
        self.elapsed >= backoff(self.bans)
    }
}

impl GuardState {
    fn on_crash(&mut self, launch: &Launch, site: Site, earlier: &[Launch]) {
        match (&self.stage, launch.cache_mode) {
            (Stage::Normal, CacheMode::Stored) => self.strike(launch, site, earlier),
            (Stage::Trial(crash), CacheMode::Empty | CacheMode::Disabled) => {
                self.cold_crash = true;
                // Two crashes at `Use` look like the game's own. At other sites the trial goes on.
                if crash.site == Site::Use && site == Site::Use {
                    self.stage = Stage::Normal;
                }
            }
            (Stage::Normal, CacheMode::Empty | CacheMode::Disabled) => self.cold_crash = true,
            // The launch began under an older verdict, or under a ban.
            _ => {}
        }
    }

    fn strike(&mut self, launch: &Launch, site: Site, earlier: &[Launch]) {
        let here = launch.open.iter().filter(|span| span.site == site);
        let suspects: Vec<_> = here.filter_map(|span| span.suspect).collect();
        let began_after = earlier.iter().rposition(|it| it.id == launch.after);
        let overlaps = |last: &Strike| began_after < Some(last.at);
        if self.strike.as_ref().is_some_and(overlaps) {
            // Launches that overlap count once, since one Ctrl-C or one fault may end both.
            return;
        }
        let last = self.strike.take();
        let repeated = last.as_ref().is_some_and(|last| last.clean_runs == 0);
        let among = |others: &[Suspect]| -> Vec<_> {
            let shared = suspects.iter().filter(|it| others.contains(it));
            shared.copied().collect()
        };
        let first = last.filter(|last| {
            let same_suspects = last.suspects == suspects || !among(&last.suspects).is_empty();
            let recent = launch.day.saturating_sub(last.day) <= MAX_DAYS_APART;
            (repeated || (last.site == site && same_suspects))
                && (recent || last.repeated || self.trial_result.is_some())
        });
        let again = among(&self.expired_skips().collect::<Vec<_>>());
        let crash = |suspects: Vec<_>, same_suspects| {
            Some(RepeatCrash {
                site,
                suspects,
                same_suspects,
                progressed: site == Site::Compile && launch.has_passed(site, None),
            })
        };
        let crash = match first {
            _ if self.trial_result.as_ref().is_some_and(|it| it.last_chance) => {
                crash(suspects.clone(), false)
            }
            _ if !again.is_empty() => crash(again, true),
            Some(first) => match among(&first.suspects) {
                both if both.is_empty() => {
                    crash([first.suspects, suspects.clone()].concat(), false)
                }
                both => crash(both, true),
            },
            None => None,
        };
        match crash {
            Some(crash) if !crash.same_suspects || site == Site::Use => {
                self.stage = Stage::Trial(crash);
                return;
            }
            Some(crash) => self.skip(&crash),
            None => {}
        }
        let (at, day) = (earlier.len(), launch.day);
        self.strike = Some(Strike {
            at,
            day,
            site,
            suspects,
            repeated,
            clean_runs: 0,
        });
    }

    /// `elapsed` is what the launch takes off a ban. Overlapping launches count once.
    fn on_clean_launch(&mut self, launch: &Launch, elapsed: u32) {
        match (&mut self.stage, launch.cache_mode) {
            (Stage::Normal, CacheMode::Stored) => self.clear_passed(launch, elapsed),
            (Stage::Trial(crash), CacheMode::Empty | CacheMode::Disabled) => {
                if (crash.site != Site::Use || launch.has_passed(Site::Use, None))
                    && let Stage::Trial(crash) = core::mem::take(&mut self.stage)
                {
                    self.end_trial(&crash);
                }
            }
            (Stage::Banned { left }, CacheMode::Disabled) => {
                *left -= elapsed;
                if *left == 0 {
                    self.stage = Stage::Normal;
                }
            }
            _ => {}
        }
    }

    /// Ends a trial: a launch without the stored bytes passed where two with them crashed.
    fn end_trial(&mut self, crash: &RepeatCrash) {
        let earlier = self.trial_result.take();
        let mut result = TrialResult {
            site: crash.site,
            blame: Blame::None,
            times_blamed: earlier.as_ref().map_or(0, |it| it.times_blamed),
            skip_only_trials: earlier.as_ref().map_or(0, |it| it.skip_only_trials),
            last_chance: true,
            clean_runs: 0,
        };
        if core::mem::take(&mut self.cold_crash) {
            // The crashes may only have stopped by themselves, so the bytes are tried again.
        } else if crash.progressed && result.skip_only_trials < MAX_SKIP_ONLY_TRIALS {
            self.skip(crash);
            result.skip_only_trials += 1;
            result.last_chance = false;
        } else {
            self.skip(crash);
            if crash.site == Site::Empty {
                // Even an empty cache crashes, so a rebuild cannot help: ban at once.
                result.times_blamed = result.times_blamed.max(1);
            } else if crash.same_suspects && result.times_blamed == 0 {
                result.blame = Blame::Suspects;
            } else {
                result.blame = Blame::All;
            }
            match result.times_blamed.checked_sub(1).map(backoff) {
                Some(left) => self.stage = Stage::Banned { left },
                None => result.last_chance = earlier.is_some(),
            }
            result.times_blamed += 1;
        }
        self.trial_result = Some(result);
    }

    fn skip(&mut self, crash: &RepeatCrash) {
        for &suspect in &crash.suspects {
            let earlier = self.skips.extract_if(.., |it| it.suspect == suspect).last();
            let bans = earlier.map_or(0, |it| it.bans + u32::from(it.has_expired()));
            let site = crash.site;
            self.skips.push(Skip {
                site,
                suspect,
                bans,
                elapsed: 0,
            });
        }
    }

    /// Only passing the same span clears a strike at once. Otherwise a driver that crashes only in
    /// merges would be cleared at every launch.
    fn clear_passed(&mut self, launch: &Launch, elapsed: u32) {
        self.cold_crash = false;
        if let Some(strike) = &mut self.strike {
            strike.clean_runs += 1;
            let passed = |suspect| launch.has_passed(strike.site, suspect);
            let all_passed = match strike.suspects.as_slice() {
                [] => passed(None),
                suspects => suspects.iter().all(|suspect| passed(Some(*suspect))),
            };
            if all_passed || strike.clean_runs >= BASE_BACKOFF {
                self.strike = None;
            }
        }
        if let Some(result) = &mut self.trial_result {
            result.clean_runs += 1;
            if result.clean_runs >= BASE_BACKOFF || launch.has_passed(result.site, None) {
                self.trial_result = None;
            }
        }
        self.skips.retain_mut(|skip| {
            skip.elapsed += elapsed;
            skip.elapsed < backoff(skip.bans) + BASE_BACKOFF
                && !launch.has_passed(skip.site, Some(skip.suspect))
        });
    }

    fn expired_skips(&self) -> impl Iterator<Item = Suspect> {
        let skips = self.skips.iter().filter(|skip| skip.has_expired());
        skips.map(|skip| skip.suspect)
    }

    fn verdict(&self) -> Verdict {
        let on_trial = matches!(self.stage, Stage::Trial(_));
        let skipped = self.skips.iter().filter(|skip| !skip.has_expired());
        let struck = self.strike.iter().flat_map(|strike| &strike.suspects);
        Verdict {
            cache_mode: match &self.stage {
                Stage::Normal => CacheMode::Stored,
                // After a crash without the bytes, only having no cache is sure to be harmless.
                Stage::Trial(crash) if !self.cold_crash && crash.site != Site::Empty => {
                    CacheMode::Empty
                }
                Stage::Trial(_) | Stage::Banned { .. } => CacheMode::Disabled,
            },
            on_trial,
            blame: match &self.trial_result {
                Some(result) if !on_trial && !self.cold_crash => result.blame,
                _ => Blame::None,
            },
            skipped: skipped.map(|skip| skip.suspect).collect(),
            recent_suspects: struck.copied().chain(self.expired_skips()).collect(),
            is_last_chance: on_trial
                || self
                    .strike
                    .as_ref()
                    .is_some_and(|strike| strike.clean_runs == 0)
                || self
                    .trial_result
                    .as_ref()
                    .is_some_and(|result| result.last_chance),
            unresolved: on_trial
                || self.cold_crash
                || self.strike.is_some()
                || self.trial_result.is_some()
                || !self.skips.is_empty(),
        }
    }
}
