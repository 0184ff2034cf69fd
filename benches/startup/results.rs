//! Samples, and their medians with their spread.

use std::fmt;

use serde::Serialize;
use xtask::drivers::Driver;

use crate::job::Metrics;

/// One metric of one contender, over all rounds.
#[derive(Serialize)]
pub struct Series {
    driver: String,
    group: String,
    contender: String,
    metric: String,
    median: f64,
    /// The first and third quartiles.
    spread: [f64; 2],
    samples: Vec<f64>,
}

#[derive(Default)]
pub struct Results {
    pub series: Vec<Series>,
}

pub fn quantile(samples: &[f64], share: f64) -> f64 {
    let mut sorted = samples.to_vec();
    sorted.sort_by(f64::total_cmp);
    let at = (sorted.len() - 1) as f64 * share;
    let (below, above) = (sorted[at.floor() as usize], sorted[at.ceil() as usize]);
    below + (above - below) * at.fract()
}

/// Three significant digits, or all those before the point.
pub fn rounded(value: f64) -> String {
    let decimals = if value == 0.0 {
        0.0
    } else {
        (2.0 - value.abs().log10().floor()).clamp(0.0, 5.0)
    };
    format!("{value:.*}", decimals as usize)
}

impl Results {
    fn position(
        &self,
        driver: Driver,
        group: &str,
        contender: &str,
        metric: &str,
    ) -> Option<usize> {
        let wanted = [&driver.to_string(), group, contender, metric];
        self.series
            .iter()
            .position(|it| [&it.driver, &it.group, &it.contender, &it.metric] == wanted)
    }

    pub fn add(&mut self, driver: Driver, group: &str, contender: &str, metrics: &Metrics) {
        for (metric, value) in metrics {
            let index = self
                .position(driver, group, contender, metric)
                .unwrap_or_else(|| {
                    self.series.push(Series {
                        driver: driver.to_string(),
                        group: group.into(),
                        contender: contender.into(),
                        metric: metric.clone(),
                        median: 0.0,
                        spread: [0.0; 2],
                        samples: Vec::new(),
                    });
                    self.series.len() - 1
                });
            let series = &mut self.series[index];
            series.samples.push(*value);
            series.median = quantile(&series.samples, 0.5);
            series.spread = [0.25, 0.75].map(|share| quantile(&series.samples, share));
        }
    }

    pub fn median(
        &self,
        driver: Driver,
        group: &str,
        contender: &str,
        metric: &str,
    ) -> Option<f64> {
        Some(self.series[self.position(driver, group, contender, metric)?].median)
    }
}

impl fmt::Display for Results {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "Median (first to third quartile)")?;
        let same_group = |a: &Series, b: &Series| a.driver == b.driver && a.group == b.group;
        for group in self.series.chunk_by(same_group) {
            writeln!(f, "\n{}: {}", group[0].driver, group[0].group)?;
            for row in group.chunk_by(|a, b| a.contender == b.contender) {
                write!(f, "  {:<14}n={:<3}", row[0].contender, row[0].samples.len())?;
                for series in row {
                    let [median, low, high] =
                        [series.median, series.spread[0], series.spread[1]].map(rounded);
                    write!(f, " {} {median} ({low}-{high})", series.metric)?;
                }
                writeln!(f)?;
            }
        }
        Ok(())
    }
}
