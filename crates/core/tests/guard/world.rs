//! A game, a driver and a folder, simulated around the guard's decision.

use std::collections::BTreeSet;

use pipewarm_core::internal::guard::{
    Blame, CacheMode, Launch, Site, Span, Suspect, Verdict, judge,
};

/// The keys that each launch warms up.
const KEYS: [u64; 4] = [1, 2, 3, 4];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Driver {
    Healthy,
    /// A driver that crashes at this site on the bytes stored now and, if `always`, on later ones.
    CrashesOnBytes {
        site: Site,
        always: bool,
    },
    CrashesOnKey(u64),
    CrashesOnAnyCache,
}

/// How a launch ends if the driver does not crash it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Ending {
    Clean,
    Imports,
    /// Killed at this site if the launch reaches it, and otherwise before its first frames. A panic
    /// in the game's own code is a kill at `Use`.
    Killed(Site),
    KilledInPlay,
}

#[derive(Clone, Debug, Default)]
struct Bytes {
    pipelines: BTreeSet<u64>,
    fatal: bool,
}

#[derive(Clone, Copy, Debug)]
pub struct Outcome {
    pub had_bytes: bool,
    /// Whether the guard kept the bytes from the launch.
    pub withheld: bool,
    pub skipped_keys: usize,
    pub died_at: Option<Site>,
}

/// A history that is deleted whenever the verdict allows, as the store's is.
#[derive(Default)]
struct History(Vec<Launch>);

impl History {
    fn begin(&mut self, id: u64, day: u32) -> (Verdict, Launch) {
        let verdict = judge(&self.0);
        if !verdict.unresolved {
            self.0.clear();
        }
        let (after, cache_mode) = (self.0.last().map_or(0, |last| last.id), verdict.cache_mode);
        (
            verdict,
            Launch {
                id,
                after,
                day,
                cache_mode,
                ..Launch::default()
            },
        )
    }

    fn end(&mut self, launch: &Launch) {
        self.0.push(Launch::decode(&launch.encode()).unwrap());
    }
}

pub struct World {
    driver: Driver,
    pub day: u32,
    launches: u64,
    cache: History,
    warm_up: History,
    stored: Option<Bytes>,
    aside: Option<Bytes>,
    import: Option<Suspect>,
    /// Every pipeline that has ever been saved.
    saved: BTreeSet<u64>,
}

/// A launch that has begun.
struct Running {
    cache: (Verdict, Launch),
    warm_up: (Verdict, Launch),
    bytes: Option<Bytes>,
}

impl World {
    pub fn new() -> Self {
        let mut world = Self {
            driver: Driver::Healthy,
            day: 20_000,
            launches: 0,
            cache: History::default(),
            warm_up: History::default(),
            stored: None,
            aside: None,
            import: None,
            saved: BTreeSet::new(),
        };
        world.launch(&[Ending::Clean]);
        world
    }

    pub fn install(&mut self, driver: Driver) {
        self.driver = driver;
        for bytes in self.stored.iter_mut().chain(&mut self.aside) {
            bytes.fatal = true;
        }
    }

    pub fn has_lost_nothing(&self) -> bool {
        self.stored
            .as_ref()
            .is_some_and(|it| it.pipelines == self.saved)
    }

    /// Launches that all begin before any of them ends.
    pub fn launch(&mut self, endings: &[Ending]) -> Vec<Outcome> {
        let running: Vec<_> = endings.iter().map(|_| self.begin()).collect();
        let ends = running.into_iter().zip(endings);
        ends.map(|(running, ending)| self.end(running, *ending))
            .collect()
    }

    fn begin(&mut self) -> Running {
        self.launches += 1;
        let cache = self.cache.begin(self.launches, self.day);
        match (cache.0.cache_mode, cache.0.blame) {
            (CacheMode::Empty, _) if self.aside.is_none() => self.aside = self.stored.take(),
            (CacheMode::Stored, Blame::None) => {
                if let Some(bytes) = self.aside.take() {
                    self.save(bytes);
                }
            }
            (_, Blame::Suspects | Blame::All) if self.aside.take().is_some() => self.import = None,
            _ => {}
        }
        Running {
            bytes: self
                .stored
                .clone()
                .filter(|_| cache.0.cache_mode == CacheMode::Stored),
            cache,
            warm_up: self.warm_up.begin(self.launches, self.day),
        }
    }

    fn save(&mut self, bytes: Bytes) {
        self.saved.extend(&bytes.pipelines);
        let stored = self.stored.get_or_insert_default();
        stored.pipelines.extend(bytes.pipelines);
        stored.fatal |= bytes.fatal;
    }

    fn end(&mut self, mut running: Running, ending: Ending) -> Outcome {
        let mut skipped_keys = 0;
        let died_at = self.play(&mut running, ending, &mut skipped_keys).err();
        self.cache.end(&running.cache.1);
        // A launch that crashes in its load never reaches its warm-up.
        if died_at.is_none_or(|site| site > Site::Load) {
            self.warm_up.end(&running.warm_up.1);
        }
        let withheld = running.cache.0.cache_mode != CacheMode::Stored;
        Outcome {
            had_bytes: running.bytes.is_some(),
            withheld,
            skipped_keys,
            died_at,
        }
    }

    fn play(
        &mut self,
        running: &mut Running,
        ending: Ending,
        skipped: &mut usize,
    ) -> Result<(), Site> {
        let ((verdict, launch), (key_verdict, key_launch)) =
            (&mut running.cache, &mut running.warm_up);
        let (bytes, driver) = (&running.bytes, self.driver);
        let is_fatal = |span: Span| match driver {
            _ if ending == Ending::Killed(span.site) => true,
            Driver::Healthy => false,
            Driver::CrashesOnBytes { site, always } => {
                site == span.site && bytes.as_ref().is_some_and(|it| it.fatal || always)
            }
            Driver::CrashesOnKey(key) => span.suspect == Some(Suspect::new(key << 8)),
            Driver::CrashesOnAnyCache => span.site <= Site::Load,
        };
        let run = |launch: &mut Launch, site, suspect| {
            let span = Span { site, suspect };
            if is_fatal(span) {
                launch.open.push(span);
                return Err(site);
            }
            launch.passed.push(span);
            Ok(())
        };
        let hold = |launch: &mut Launch, held: bool, suspect| {
            if held {
                launch.open.push(Span {
                    site: Site::Use,
                    suspect,
                });
            }
        };
        let import = self.import.filter(|_| bytes.is_some());

        hold(launch, verdict.on_trial, None);
        if verdict.cache_mode != CacheMode::Disabled && (verdict.unresolved || bytes.is_none()) {
            run(launch, Site::Empty, None)?;
        }
        if bytes.is_some() {
            run(launch, Site::Load, None)?;
            hold(launch, true, import);
        }

        hold(key_launch, key_verdict.on_trial, None);
        let mut keys = KEYS.map(|key| Suspect::new(key << 8));
        keys.sort_by_key(|key| key_verdict.recent_suspects.contains(key));
        for key in keys {
            match key_verdict.cache_mode == CacheMode::Stored && !key_verdict.skipped.contains(&key)
            {
                true => run(key_launch, Site::Compile, Some(key))?,
                false => *skipped += 1,
            }
        }

        let merges = bytes.is_some();
        let is_killed = matches!(ending, Ending::Killed(site) if site != Site::Merge || !merges);
        if is_killed
            || is_fatal(Span {
                site: Site::Use,
                suspect: None,
            })
        {
            return Err(Site::Use);
        }
        for launch in [&mut *launch, key_launch] {
            launch.passed.append(&mut launch.open);
        }
        self.import = self.import.filter(|_| import.is_none());
        if ending == Ending::KilledInPlay || verdict.cache_mode == CacheMode::Disabled {
            return Ok(());
        }

        if merges {
            run(launch, Site::Merge, None)?;
        }
        let mut bytes = bytes.clone().unwrap_or_default();
        bytes.pipelines.insert(launch.id);
        self.save(bytes);
        if ending == Ending::Imports && !verdict.on_trial {
            self.import = Some(Suspect::new((100 + launch.id) << 8));
        }
        Ok(())
    }
}
