//! What is compared with what. Contenders take turns, and the order rotates each round.

mod layer;
mod new_driver;
mod recipes;
mod shader_objects;
mod shards;
mod shipped;

use std::path::{Path, PathBuf};

use anyhow::Result;
use xtask::drivers::{Driver, VENDORS};
use xtask::once::recreate;

use crate::fixture::{self, Fixture};
use crate::job::Contender::{self, Background, Floor, Naive, NaiveSynced, Pipewarm};
use crate::job::{Job, Metrics, Work};
use crate::results::Results;

/// What each process finds in its folder.
#[derive(Clone, Copy)]
enum Before<'a> {
    Nothing,
    Cached(&'a Fixture),
    /// What the same work left, when it was done just before.
    Repeated(&'a Fixture),
    /// The page cache has dropped the files.
    Evicted(&'a Fixture),
}

struct Suite<'a> {
    folder: &'a Path,
    full: bool,
    filters: &'a [String],
    driver: Driver,
    results: Results,
}

/// Runs the groups whose "driver: group" holds one of `filters`, or all of them.
pub fn run(folder: &Path, full: bool, filters: &[String]) -> (Results, Result<()>) {
    let mut suite = Suite {
        folder,
        full,
        filters,
        driver: Driver::Radv25,
        results: Results::default(),
    };
    // A part that fails does not cost the figures of the others, which take many minutes.
    let parts = [
        Suite::new_driver,
        Suite::recipes,
        Suite::layer,
        Suite::shader_objects,
        Suite::shards,
        Suite::blob,
    ];
    let ends = parts.map(|part| part(&mut suite).inspect_err(|error| eprintln!("{error:#}")));
    (suite.results, ends.into_iter().collect())
}

impl Suite<'_> {
    fn blob(&mut self) -> Result<()> {
        for driver in [Driver::Radv25, Driver::Radv22] {
            self.driver = driver;
            self.starts()?;
            [1, 10, 100]
                .into_iter()
                .try_for_each(|megabytes| self.size(megabytes))?;
            self.threads()?;
        }
        self.driver = Driver::Radv25;
        self.libraries()?;
        self.driver = Driver::Radv25Shim;
        self.wgpu()?;
        for &driver in VENDORS {
            self.driver = driver;
            self.vendor()?;
        }
        Ok(())
    }

    /// Each contender's cache of 1,000 pipelines.
    fn thousand(&self) -> Result<Fixture> {
        let count = self.scaled(1000, 4);
        let start = |contender| Work::Start {
            contender,
            old: count,
            new: 0,
        };
        // In a fixture, pipewarm's run must save, which `Work::Start` expects only of new pipelines.
        let saving = Work::Threads {
            workers: false,
            threads: 1,
            count,
        };
        self.fixture("1000", &[start(Contender::Driver), start(Naive), saving])
    }

    fn starts(&mut self) -> Result<()> {
        if !self.wants("warm start") && !self.wants("cold start") {
            return Ok(());
        }
        let count = self.scaled(1000, 4);
        let start = |contender| Work::Start {
            contender,
            old: count,
            new: 0,
        };
        let fill = |contender| Work::Start {
            contender,
            old: 0,
            new: self.scaled(200, 2),
        };
        let cold = variants(&[Naive, Pipewarm], fill);
        let warm = self.thousand()?;
        let cached = variants(&[Contender::Driver, Naive, Floor, Pipewarm], start);
        // A start with no cache takes as long as a thousand of the others, and varies little.
        let uncached = variants(&[Contender::None], start);
        for _ in 0..self.scaled(3, 1) {
            self.compare("warm start", 1, Before::Nothing, &uncached)?;
            self.compare("warm start", 7, Before::Cached(&warm), &cached)?;
        }
        self.compare("cold start", 21, Before::Nothing, &cold)
    }

    fn vendor(&mut self) -> Result<()> {
        if !self.wants("vendors") {
            return Ok(());
        }
        let count = self.scaled(200, 1);
        let start = |contender| Work::Start {
            contender,
            old: count,
            new: 0,
        };
        let fill = Work::Threads {
            workers: false,
            threads: 2,
            count,
        };
        let cache = self.fixture("vendor", &[fill])?;
        let [cold, warm] = [Contender::None, Pipewarm].map(|who| variants(&[who], start));
        for _ in 0..self.scaled(3, 1) {
            self.compare("vendors", 1, Before::Nothing, &cold)?;
            self.compare("vendors", 7, Before::Cached(&cache), &warm)?;
        }
        Ok(())
    }

    fn size(&mut self, megabytes: u32) -> Result<()> {
        let groups = ["", ", evicted", ", 4 new"].map(|rest| format!("{megabytes} MB{rest}"));
        if !groups.iter().any(|group| self.wants(group)) {
            return Ok(());
        }
        let bytes = u64::from(megabytes * self.scaled(1_000_000, 1_000));
        let cache = self.fixture(&format!("{megabytes}mb"), &[Work::Fill { bytes }])?;
        let old = self.scaled(100, 4);
        let start = |new| {
            move |contender| Work::Start {
                contender,
                old,
                new,
            }
        };
        let [group, evicted, with_new] = groups;
        if self.wants(&group) {
            self.results
                .add(self.driver, &group, "fixture", &cache.facts);
        }
        self.compare(
            &group,
            31,
            Before::Cached(&cache),
            &variants(&[Naive, Floor, Pipewarm, Background], start(0)),
        )?;
        self.compare(
            &evicted,
            15,
            Before::Evicted(&cache),
            &variants(&[Naive, Pipewarm], start(0)),
        )?;
        self.compare(
            &with_new,
            31,
            Before::Cached(&cache),
            &variants(&[NaiveSynced, Pipewarm], start(4)),
        )
    }

    fn threads(&mut self) -> Result<()> {
        let sharing = |threads, count| {
            [("shared", false), ("workers", true)].map(|(name, workers)| {
                (
                    name,
                    Work::Threads {
                        workers,
                        threads,
                        count,
                    },
                )
            })
        };
        for threads in [2, 8] {
            self.compare(
                &format!("{threads} threads, cold"),
                5,
                Before::Nothing,
                &sharing(threads, self.scaled(200, 4)),
            )?;
            let warm = format!("{threads} threads, warm");
            if !self.wants(&warm) {
                continue;
            }
            self.compare(
                &warm,
                15,
                Before::Cached(&self.thousand()?),
                &sharing(threads, self.scaled(1000, 4)),
            )?;
        }
        Ok(())
    }

    fn libraries(&mut self) -> Result<()> {
        let side = self.scaled(20, 2);
        let grids = [("whole", false), ("linked", true)]
            .map(|(name, libraries)| (name, Work::Grid { libraries, side }));
        self.compare("libraries", 5, Before::Nothing, &grids)
    }

    fn wgpu(&mut self) -> Result<()> {
        if !self.wants("wgpu") {
            return Ok(());
        }
        let count = self.scaled(1000, 2);
        let start = |contender| Work::Wgpu { contender, count };
        let warm = self.fixture("wgpu", &[start(Naive), start(Pipewarm)])?;
        for _ in 0..self.scaled(3, 1) {
            self.compare(
                "wgpu",
                1,
                Before::Nothing,
                &variants(&[Contender::None], start),
            )?;
            self.compare(
                "wgpu",
                5,
                Before::Cached(&warm),
                &variants(&[Naive, Pipewarm], start),
            )?;
        }
        Ok(())
    }

    fn scaled(&self, full: u32, check: u32) -> u32 {
        if self.full { full } else { check }
    }

    fn wants(&self, group: &str) -> bool {
        let name = format!("{}: {group}", self.driver);
        self.filters.is_empty() || self.filters.iter().any(|filter| name.contains(filter))
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder
            .join(format!("{:?}-{name}", self.driver).to_lowercase())
    }

    fn fixture(&self, name: &str, first_runs: &[Work]) -> Result<Fixture> {
        Fixture::get(self.path(name), |dir| {
            let run = |_, work: &Work| {
                Job {
                    work: work.clone(),
                    dir: dir.into(),
                }
                .run(self.driver)
            };
            first_runs.iter().try_fold(Metrics::new(), run)
        })
    }

    fn compare(
        &mut self,
        group: &str,
        rounds: u32,
        before: Before<'_>,
        variants: &[(&str, Work)],
    ) -> Result<()> {
        if !self.wants(group) {
            return Ok(());
        }
        eprintln!("{}: {group}", self.driver);
        let dir = self.path("scratch");
        for round in 0..self.scaled(rounds, 1) as usize {
            for (name, work) in variants.iter().cycle().skip(round).take(variants.len()) {
                let job = Job {
                    work: work.clone(),
                    dir: dir.clone(),
                };
                match before {
                    Before::Nothing => recreate(&dir)?,
                    Before::Cached(fixture) => fixture.restore(&dir)?,
                    Before::Repeated(fixture) => {
                        fixture.restore(&dir)?;
                        job.run(self.driver)?;
                    }
                    Before::Evicted(fixture) => {
                        fixture.restore(&dir).and_then(|()| fixture::evict(&dir))?
                    }
                }
                let metrics = job.run(self.driver)?;
                self.results.add(self.driver, group, name, &metrics);
            }
        }
        Ok(())
    }
}

fn variants(
    contenders: &[Contender],
    work: impl Fn(Contender) -> Work,
) -> Vec<(&'static str, Work)> {
    let name = |contender| match contender {
        Contender::None => "none",
        Contender::Driver => "driver",
        Naive => "naive",
        NaiveSynced => "naive + fsync",
        Floor => "floor",
        Contender::Layer | Contender::LayerNotRecording => "layer",
        Pipewarm => "pipewarm",
        Background => "background",
        Contender::Shards => "shards",
    };
    contenders
        .iter()
        .map(|contender| (name(*contender), work(*contender)))
        .collect()
}
