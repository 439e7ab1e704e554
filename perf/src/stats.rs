//! Summaries of repeated measurements.

use std::time::Duration;

use serde::Serialize;

/// The middle and the ends of some measurements.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct Spread {
    /// The middle value, or the mean of the middle two.
    pub median: f64,
    /// The least.
    pub min: f64,
    /// The greatest.
    pub max: f64,
}

impl Spread {
    /// All zero if there are no values.
    pub fn of(values: impl IntoIterator<Item = f64>) -> Self {
        let mut values: Vec<f64> = values.into_iter().collect();
        values.sort_by(f64::total_cmp);
        let Some(last) = values.len().checked_sub(1) else { return Self::default() };
        Self {
            median: values[last / 2].midpoint(values[last.div_ceil(2)]),
            min: values[0],
            max: values[last],
        }
    }
}

/// Latencies in microseconds, by nearest rank.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Percentiles {
    /// How many frames were timed.
    pub samples: usize,
    /// The median.
    pub p50_us: f64,
    /// The 90th percentile.
    pub p90_us: f64,
    /// The 99th percentile.
    pub p99_us: f64,
    /// The 99.9th percentile.
    pub p999_us: f64,
    /// The slowest.
    pub max_us: f64,
}

impl Percentiles {
    /// `None` if there are no latencies.
    pub fn of(mut latencies: Vec<Duration>) -> Option<Self> {
        latencies.sort_unstable();
        let samples = latencies.len();
        let at = |permille: usize| {
            let rank = (samples * permille).div_ceil(1000).checked_sub(1)?;
            Some(latencies[rank].as_nanos() as f64 / 1e3)
        };
        Some(Self {
            samples,
            p50_us: at(500)?,
            p90_us: at(900)?,
            p99_us: at(990)?,
            p999_us: at(999)?,
            max_us: at(1000)?,
        })
    }

    /// The median of each figure over several runs, so that one disturbed run does not own the tail.
    pub fn across(runs: &[Self]) -> Self {
        let spread = |figure: fn(&Self) -> f64| Spread::of(runs.iter().map(figure));
        Self {
            samples: runs.iter().map(|run| run.samples).sum(),
            p50_us: spread(|run| run.p50_us).median,
            p90_us: spread(|run| run.p90_us).median,
            p99_us: spread(|run| run.p99_us).median,
            p999_us: spread(|run| run.p999_us).median,
            max_us: spread(|run| run.max_us).max,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_median_ignores_order_and_outliers() {
        assert_eq!(Spread::of([90.0, 1.0, 3.0]), Spread { median: 3.0, min: 1.0, max: 90.0 });
        assert_eq!(Spread::of([4.0, 90.0, 1.0, 3.0]).median, 3.5);
    }

    #[test]
    fn percentiles_go_by_nearest_rank() {
        let all = Percentiles::of((1..=1000).rev().map(Duration::from_micros).collect()).unwrap();
        assert_eq!(
            [all.p50_us, all.p90_us, all.p99_us, all.p999_us, all.max_us],
            [500.0, 900.0, 990.0, 999.0, 1000.0]
        );
        assert_eq!(Percentiles::of(vec![Duration::from_micros(7)]).unwrap().p50_us, 7.0);
        assert_eq!(Percentiles::of(Vec::new()), None);
    }
}
