//! Shader objects under the layer, against a cold start and against Mesa's own cache.

use std::path::Path;

use anyhow::Result;
use xtask::drivers::Driver::Radv25;
use xtask::once::recreate;

use super::Suite;
use crate::job::{Contender, Job, Work};
use crate::targets::SHADER_OBJECTS;

const GROUP: &str = "shader objects";

impl Suite<'_> {
    pub(super) fn shader_objects(&mut self) -> Result<()> {
        let count = self.scaled(200, 1);
        let run = |driver, contender, dir: &Path| {
            let (work, dir) = (Work::ShaderObjects { contender, count }, dir.into());
            Job { work, dir }.run(driver)
        };
        for &driver in SHADER_OBJECTS {
            self.driver = driver;
            if !self.wants(GROUP) {
                continue;
            }
            eprintln!("{driver}: {GROUP}");
            let [mesa, second, warmed] = ["mesa", "second", "warmed"].map(|name| self.path(name));
            for (driver, contender, dir) in [
                (driver, Contender::Driver, &mesa),
                (driver, Contender::Layer, &second),
                (Radv25, Contender::Layer, &warmed),
            ] {
                recreate(dir)?;
                run(driver, contender, dir)?;
            }
            self.warm_on(2, None, &warmed, count.into())?;
            let (after_warm, rounds) = (self.path("scratch"), self.scaled(5, 1));
            for _ in 0..self.scaled(3, 1) {
                for (name, contender, dir, rounds) in [
                    ("cold", Contender::None, &mesa, 1),
                    ("driver", Contender::Driver, &mesa, 1),
                    ("second run", Contender::Layer, &second, rounds),
                    ("after warm", Contender::Layer, &after_warm, rounds),
                ] {
                    for _ in 0..rounds {
                        super::recipes::copy_app(&warmed, &after_warm, |_| true)?;
                        let metrics = run(driver, contender, dir)?;
                        self.results.add(driver, GROUP, name, &metrics);
                    }
                }
            }
        }
        Ok(())
    }
}
