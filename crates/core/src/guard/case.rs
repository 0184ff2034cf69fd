//! The case against the stored bytes, built up one launch at a time.

use alloc::vec::Vec;

use super::launch::{Given, Launch, Site, Suspect};

/// The launches in a first ban, and the clean runs that wear a record away. It is what keeps a
/// guilty driver to one death in twenty launches.
const TERM: u32 = 20;
/// Two deaths further apart than this are not in a row, unless a third follows.
const DAYS_IN_A_ROW: u32 = 30;

/// The trials that only skip their suspects, while compiling ahead gets further between deaths. It
/// can take minutes, so players often kill a game in it.
const PARDONS: u32 = 4;

/// What the next launch is to do.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Verdict {
    /// What it may hand the driver.
    pub given: Given,
    /// It runs without the bytes to show whether they were the cause, so its own death counts until
    /// it has got through its first frames.
    pub on_trial: bool,
    /// What the last trial found.
    pub blame: Blame,
    /// What it must not hand the driver.
    pub skipped: Vec<Suspect>,
    /// What the last death fell on. Handing the driver something else first tells a driver that dies
    /// on these from one that dies on anything.
    pub watched: Vec<Suspect>,
    /// The history still matters. If not, it can be forgotten.
    pub pending: bool,
}

/// What a trial found guilty.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Blame {
    /// Nothing, so whatever was withheld comes back.
    #[default]
    None,
    /// The suspects that are now skipped, and the rest only if it cannot be had without them.
    Suspects,
    /// All that was withheld.
    All,
}

/// Decides on the next launch. `history` is in the order in which the launches were found ended.
pub fn judge(history: &[Launch]) -> Verdict {
    let mut case = Case::default();
    for (at, launch) in history.iter().enumerate() {
        match launch.open.iter().map(|span| span.site).min() {
            Some(site) => case.died(launch, site, &history[..at]),
            None => {
                let overlapped = at > 0 && launch.after != history[at - 1].id;
                case.lived(launch, u32::from(!overlapped));
            }
        }
    }
    case.verdict()
}

#[derive(Default)]
struct Case {
    stage: Stage,
    /// The last death, until it is forgiven.
    strike: Option<Strike>,
    /// What earlier trials found, until the bytes have shown themselves harmless.
    record: Option<Record>,
    /// A launch without the bytes has died too, since the last one that lived.
    doubt: bool,
    skips: Vec<Skip>,
}

#[derive(Default)]
enum Stage {
    #[default]
    Free,
    Trial(Charge),
    Banned {
        left: u32,
    },
}

struct Strike {
    /// Its place in the history.
    at: usize,
    day: u32,
    site: Site,
    suspects: Vec<Suspect>,
    /// It came straight after another death.
    repeated: bool,
    clean_runs: u32,
}

struct Charge {
    site: Site,
    suspects: Vec<Suspect>,
    /// Both deaths fell on these same suspects.
    narrow: bool,
    /// The launch had compiled other keys or recipes first.
    progressed: bool,
}

struct Record {
    site: Site,
    blame: Blame,
    convictions: u32,
    pardons: u32,
    /// The bytes are on their last chance: one death brings the next trial.
    parole: bool,
    clean_runs: u32,
}

struct Skip {
    site: Site,
    suspect: Suspect,
    bans: u32,
    /// Launches since the last ban began. Past its term the suspect is on parole.
    served: u32,
}

/// The launches in a ban that follows this many others.
fn term(earlier: u32) -> u32 {
    TERM << earlier.min(7)
}

impl Skip {
    fn is_on_parole(&self) -> bool {
        self.served >= term(self.bans)
    }
}

impl Case {
    fn died(&mut self, launch: &Launch, site: Site, earlier: &[Launch]) {
        match (&self.stage, launch.given) {
            (Stage::Free, Given::Stored) => self.strike(launch, site, earlier),
            (Stage::Trial(charge), Given::Fresh | Given::Nothing) => {
                self.doubt = true;
                // Evidence stands until some launch lives, and the bytes get their chance then.
                if charge.site == Site::Use && site == Site::Use {
                    self.stage = Stage::Free;
                }
            }
            (Stage::Free, Given::Fresh | Given::Nothing) => self.doubt = true,
            // It began under an older verdict, or under a ban.
            _ => {}
        }
    }

    fn strike(&mut self, launch: &Launch, site: Site, earlier: &[Launch]) {
        let here = launch.open.iter().filter(|span| span.site == site);
        let suspects: Vec<_> = here.filter_map(|span| span.suspect).collect();
        let began_after = earlier.iter().rposition(|it| it.id == launch.after);
        if self
            .strike
            .as_ref()
            .is_some_and(|last| began_after < Some(last.at))
        {
            // One Ctrl-C, or one fault, reached both.
            return;
        }
        let last = self.strike.take();
        let repeated = last.as_ref().is_some_and(|last| last.clean_runs == 0);
        let among = |others: &[Suspect]| -> Vec<_> {
            suspects
                .iter()
                .copied()
                .filter(|it| others.contains(it))
                .collect()
        };
        let first = last.filter(|last| {
            let same_suspects = last.suspects == suspects || !among(&last.suspects).is_empty();
            let recent = launch.day.saturating_sub(last.day) <= DAYS_IN_A_ROW;
            (repeated || (last.site == site && same_suspects))
                && (recent || last.repeated || self.record.is_some())
        });
        let again = among(&self.on_parole().collect::<Vec<_>>());
        let charge = |suspects: Vec<_>, narrow| {
            Some(Charge {
                site,
                suspects,
                narrow,
                progressed: site == Site::Compile && launch.got_through(site, None),
            })
        };
        let charge = match first {
            _ if self.record.as_ref().is_some_and(|it| it.parole) => {
                charge(suspects.clone(), false)
            }
            _ if !again.is_empty() => charge(again, true),
            Some(first) => match among(&first.suspects) {
                both if both.is_empty() => {
                    charge([first.suspects, suspects.clone()].concat(), false)
                }
                both => charge(both, true),
            },
            None => None,
        };
        match charge {
            Some(charge) if !charge.narrow || site == Site::Use => {
                self.stage = Stage::Trial(charge);
                return;
            }
            Some(charge) => self.skip(&charge),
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

    /// `served` is what it takes off a ban: launches that overlap count as one, as their deaths do.
    fn lived(&mut self, launch: &Launch, served: u32) {
        match (&mut self.stage, launch.given) {
            (Stage::Free, Given::Stored) => self.forgive(launch, served),
            (Stage::Trial(charge), Given::Fresh | Given::Nothing) => {
                if (charge.site != Site::Use || launch.got_through(Site::Use, None))
                    && let Stage::Trial(charge) = core::mem::take(&mut self.stage)
                {
                    self.sentence(&charge);
                }
            }
            (Stage::Banned { left }, Given::Nothing) => {
                *left -= served;
                if *left == 0 {
                    self.stage = Stage::Free;
                }
            }
            _ => {}
        }
    }

    /// A launch without the bytes got through where two with them died.
    fn sentence(&mut self, charge: &Charge) {
        let earlier = self.record.take();
        let mut record = Record {
            site: charge.site,
            blame: Blame::None,
            convictions: earlier.as_ref().map_or(0, |it| it.convictions),
            pardons: earlier.as_ref().map_or(0, |it| it.pardons),
            parole: true,
            clean_runs: 0,
        };
        if core::mem::take(&mut self.doubt) {
            // The deaths may only have stopped by themselves, so the bytes are tried again.
        } else if charge.progressed && record.pardons < PARDONS {
            self.skip(charge);
            (record.pardons, record.parole) = (record.pardons + 1, false);
        } else {
            self.skip(charge);
            if charge.site == Site::Empty {
                // Rebuilding cannot help.
                record.convictions = record.convictions.max(1);
            } else if charge.narrow && record.convictions == 0 {
                record.blame = Blame::Suspects;
            } else {
                record.blame = Blame::All;
            }
            match record.convictions.checked_sub(1) {
                Some(bans) => self.stage = Stage::Banned { left: term(bans) },
                None => record.parole = earlier.is_some(),
            }
            record.convictions += 1;
        }
        self.record = Some(record);
    }

    fn skip(&mut self, charge: &Charge) {
        for &suspect in &charge.suspects {
            let earlier = self.skips.extract_if(.., |it| it.suspect == suspect).last();
            let bans = earlier.map_or(0, |it| it.bans + u32::from(it.is_on_parole()));
            let site = charge.site;
            self.skips.push(Skip {
                site,
                suspect,
                bans,
                served: 0,
            });
        }
    }

    /// Only getting through the same span forgives at once. Otherwise a driver that dies only when
    /// merging would be forgiven at every start.
    fn forgive(&mut self, launch: &Launch, served: u32) {
        self.doubt = false;
        self.strike.take_if(|strike| {
            strike.clean_runs += 1;
            let passed = |suspect| launch.got_through(strike.site, suspect);
            strike.clean_runs >= TERM
                || match strike.suspects.as_slice() {
                    [] => passed(None),
                    suspects => suspects.iter().all(|suspect| passed(Some(*suspect))),
                }
        });
        self.record.take_if(|record| {
            record.clean_runs += 1;
            record.clean_runs >= TERM || launch.got_through(record.site, None)
        });
        self.skips.retain_mut(|skip| {
            skip.served += served;
            skip.served < term(skip.bans) + TERM
                && !launch.got_through(skip.site, Some(skip.suspect))
        });
    }

    fn on_parole(&self) -> impl Iterator<Item = Suspect> {
        let skips = self.skips.iter().filter(|skip| skip.is_on_parole());
        skips.map(|skip| skip.suspect)
    }

    fn verdict(&self) -> Verdict {
        let on_trial = matches!(self.stage, Stage::Trial(_));
        let skipped = self.skips.iter().filter(|skip| !skip.is_on_parole());
        let struck = self.strike.iter().flat_map(|strike| &strike.suspects);
        Verdict {
            given: match &self.stage {
                Stage::Free => Given::Stored,
                // After a death without the bytes, only no cache at all is sure to be harmless.
                Stage::Trial(charge) if !self.doubt && charge.site != Site::Empty => Given::Fresh,
                Stage::Trial(_) | Stage::Banned { .. } => Given::Nothing,
            },
            on_trial,
            blame: match &self.record {
                Some(record) if !on_trial && !self.doubt => record.blame,
                _ => Blame::None,
            },
            skipped: skipped.map(|skip| skip.suspect).collect(),
            watched: struck.copied().chain(self.on_parole()).collect(),
            pending: on_trial
                || self.doubt
                || self.strike.is_some()
                || self.record.is_some()
                || !self.skips.is_empty(),
        }
    }
}
