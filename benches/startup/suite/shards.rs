//! Shards against one blob. The filter "shards" selects all of it.

use anyhow::Result;
use xtask::drivers::Driver;

use super::{Before, Suite, variants};
use crate::job::Contender::{self, Floor, Naive, NaiveSynced, Pipewarm, Shards};
use crate::job::Work;
use crate::targets::COMPILERS;

fn start(old: u32, new: u32) -> impl Fn(Contender) -> Work + Copy {
    move |contender| Work::Start {
        contender,
        old,
        new,
    }
}

impl Suite<'_> {
    pub(super) fn shards(&mut self) -> Result<()> {
        for &driver in COMPILERS {
            self.driver = driver;
            self.shards_of_a_thousand()?;
            let count = if driver == Driver::Radv25 { 200 } else { 32 };
            let cold = variants(&[Pipewarm, Shards], start(0, self.scaled(count, 1)));
            self.compare("shards, cold", 9, Before::Nothing, &cold)?;
        }
        self.driver = Driver::Radv25;
        self.shards_of_many()?;
        self.shards_on_two_threads()?;
        let states = [("500", 500, 1), ("2,000", 2000, 4)].map(|(name, full, check)| {
            (
                name,
                Work::ShardStates {
                    count: self.scaled(full, check),
                },
            )
        });
        self.compare("shards, one key", 3, Before::Nothing, &states)?;
        let runs = [(
            "shards",
            Work::GrowShards {
                runs: self.scaled(1000, 2),
            },
        )];
        self.compare("shards, 1,000 runs", 1, Before::Nothing, &runs)
    }

    fn shards_of_a_thousand(&mut self) -> Result<()> {
        let (all, few) = (self.scaled(1000, 2), self.scaled(14, 1));
        let groups = [
            ("shards, all of 1,000", Pipewarm, all),
            ("shards, 14 of 1,000", Naive, few),
        ];
        if groups.iter().all(|(group, ..)| !self.wants(group)) {
            return Ok(());
        }
        let blob = Work::Threads {
            workers: false,
            threads: 2,
            count: all,
        };
        let cache = self.fixture("shards-1000", &[blob, Work::FillShards { count: all }])?;
        for (group, baseline, count) in groups {
            let mut variants = variants(&[baseline, Shards], start(count, 0));
            variants.push(("floor", Work::ShardFloor { count }));
            self.compare(group, 31, Before::Cached(&cache), &variants)?;
        }
        Ok(())
    }

    fn shards_on_two_threads(&mut self) -> Result<()> {
        const GROUP: &str = "shards, two threads";
        if !self.wants(GROUP) {
            return Ok(());
        }
        let count = self.scaled(1000, 2);
        let work = |contender, autosaves| Work::ShardThreads {
            contender,
            autosaves,
            count,
        };
        let first_runs = [Work::FillShards { count }, work(Shards, false)];
        let cache = self.fixture("shards-threads", &first_runs)?;
        let variants = [
            ("floor", work(Floor, false)),
            ("shards", work(Shards, false)),
            ("autosave", work(Shards, true)),
        ];
        self.compare(GROUP, 31, Before::Cached(&cache), &variants)
    }

    fn shards_of_many(&mut self) -> Result<()> {
        const GROUP: &str = "shards, 300 of 100 MB";
        if !self.wants(GROUP) {
            return Ok(());
        }
        let bytes = 100 * u64::from(self.scaled(1_000_000, 1_000));
        let blob = self.fixture("100mb", &[Work::Fill { bytes }])?;
        let sharded = |name, count| self.fixture(name, &[Work::FillShards { count }]);
        let count = blob.facts["pipelines"] as u32;
        let (whole, tenth) = (
            sharded("shards-100mb", count)?,
            sharded("shards-10mb", count.div_ceil(10))?,
        );
        self.results
            .add(self.driver, GROUP, "blob fixture", &blob.facts);
        self.results
            .add(self.driver, GROUP, "fixture", &whole.facts);

        let [used, grown] = [0, 4].map(|new| start(self.scaled(300, 1), new));
        let floor = Work::ShardFloor {
            count: self.scaled(300, 1),
        };
        let turns = [
            ("naive", Before::Cached(&blob), used(Naive)),
            ("shards", Before::Repeated(&whole), used(Shards)),
            ("floor", Before::Repeated(&whole), floor),
            ("new route", Before::Cached(&whole), used(Shards)),
            ("a tenth", Before::Repeated(&tenth), used(Shards)),
            ("naive + 4", Before::Cached(&blob), grown(NaiveSynced)),
            ("shards + 4", Before::Cached(&whole), grown(Shards)),
        ];
        for _ in 0..self.scaled(21, 1) {
            for (name, before, work) in turns.clone() {
                self.compare(GROUP, 1, before, &[(name, work)])?;
            }
        }
        self.compare(
            GROUP,
            1,
            Before::Nothing,
            &variants(&[Contender::None], used),
        )
    }
}
