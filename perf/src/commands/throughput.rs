//! `throughput`: the highest rate without loss, found by halving as in RFC 2544, section 26.1.

use std::time::Duration;

use anyhow::Result;
use serde::Serialize;

use super::{Conditions, RigOptions};
use crate::{
    case::{Case, picked_or_all},
    chart::{self, Bar},
    generator::{Load, Pace},
    output::{Faults, Report, mpps, progress, table},
    rig::Rig,
    stats::Spread,
    trial::Trial,
};

/// The options of `throughput`.
#[derive(Debug, clap::Args)]
pub struct Options {
    /// The cases to run [default: all]
    #[arg(long = "case", value_name = "CASE", num_args = 1.., value_delimiter = ',')]
    cases: Vec<Case>,
    /// How long each trial sends for. RFC 2544 asks for 60s
    #[arg(long, default_value = "2s", value_parser = super::duration)]
    duration: Duration,
    /// How often to halve the range of rates
    #[arg(long, default_value = "7", value_parser = clap::value_parser!(u32).range(1..=16))]
    steps: u32,
    /// The loss that a trial may have and still pass
    #[arg(long, default_value = "0", value_name = "PERCENT", value_parser = percent)]
    loss: f64,
    #[command(flatten)]
    rig: RigOptions,
}

fn percent(text: &str) -> Result<f64, &'static str> {
    let percent = text.trim_end_matches('%').parse().ok();
    percent
        .filter(|percent| (0.0..100.0).contains(percent))
        .ok_or("give a percentage below 100, such as 0.01")
}

#[derive(Serialize)]
struct Throughput {
    #[serde(flatten)]
    conditions: Conditions,
    allowed_loss_percent: f64,
    cases: Vec<Summary>,
}

#[derive(Serialize)]
struct Summary {
    name: Case,
    /// The highest rate really offered in a trial that passed, or zero if none did.
    pps: f64,
    /// The rate handled when saturated, where the search starts.
    peak_pps: f64,
    /// Whether the forwarder passed at the generator's full speed.
    generator_limited: bool,
    #[serde(flatten)]
    faults: Faults,
    trials: Vec<Step>,
}

#[derive(Serialize)]
struct Step {
    offered_pps: f64,
    lost: u64,
    passed: bool,
}

/// Runs the test.
pub fn run(options: &Options) -> Result<()> {
    let cases = picked_or_all(&options.cases);
    let settings = options.rig.settings(&cases)?;
    let passes = |trial: &Trial| 100.0 * trial.loss() <= options.loss;
    let bar = progress(cases.len() as u64);
    let mut summaries = Vec::new();
    for case in cases {
        bar.set_message(case.to_string());
        let mut rig = Rig::new(case, &settings)?;
        let peak = rig.trial(Load::new(Pace::Saturate, options.duration))?;
        let peak_pps = peak.rate(peak.handled());
        let generator_limited = passes(&peak) && peak.generator_limited();
        let mut trials = vec![peak];
        if !passes(&trials[0]) {
            halve(peak_pps.max(1.0), options.steps, |rate| {
                bar.set_message(format!("{case} at {} Mpps", mpps(rate)));
                let trial = rig.trial(Load::new(Pace::Rate(rate), options.duration))?;
                Ok(passes(trials.push_mut(trial)))
            })?;
        }
        let step = |trial: &Trial| Step {
            offered_pps: trial.rate(trial.sent.offered),
            lost: trial.sent.offered.saturating_sub(trial.handled()),
            passed: passes(trial),
        };
        let (faults, trials) = (Faults::of(&trials), trials.iter().map(step).collect::<Vec<_>>());
        let pps = trials.iter().filter(|step| step.passed).map(|step| step.offered_pps).fold(0.0, f64::max);
        summaries.push(Summary { name: case, pps, peak_pps, generator_limited, faults, trials });
        bar.inc(1);
    }
    drop(bar);

    let conditions = Conditions::new(&settings, options.duration)?;
    let report = Throughput { conditions, allowed_loss_percent: options.loss, cases: summaries };
    options.rig.output.emit(&report)?;
    report.cases.iter().try_for_each(|case| case.faults.check(case.name))
}

/// Tries `steps` rates below `ceiling`, closing in on the highest that passes.
fn halve(ceiling: f64, steps: u32, mut passes: impl FnMut(f64) -> Result<bool>) -> Result<()> {
    let (mut low, mut high) = (0.0_f64, ceiling);
    for _ in 0..steps {
        let rate = low.midpoint(high);
        *(if passes(rate)? { &mut low } else { &mut high }) = rate;
    }
    Ok(())
}

impl Throughput {
    fn title(&self) -> String {
        let (Conditions { size, seconds, .. }, loss) = (&self.conditions, self.allowed_loss_percent);
        format!("Highest rate of {size} frames with {loss}% loss in {seconds} s")
    }
}

impl Report for Throughput {
    fn text(&self) -> String {
        let row = |case: &Summary| {
            let found = if case.pps > 0.0 { mpps(case.pps) } else { "none".into() };
            let limit = if case.generator_limited { "generator" } else { "loss" };
            vec![case.name.to_string(), found, mpps(case.peak_pps), limit.into()]
        };
        let table = table(&["CASE", "MPPS", "PEAK", "LIMIT"], self.cases.iter().map(row));
        let notes = Faults::notes(self.cases.iter().map(|case| (case.name, &case.faults)));
        format!("{}\n\n{table}{notes}", self.title())
    }

    fn chart(&self) -> Result<String> {
        let bar = |case: &Summary| Bar {
            name: case.name.to_string(),
            is_asnp: case.name.is_asnp(),
            value: Spread::of([case.pps]),
        };
        chart::bars(
            &self.title(),
            "Million frames a second",
            1e6,
            &self.cases.iter().map(bar).collect::<Vec<_>>(),
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_search_closes_in_on_the_highest_rate_that_passes() {
        let mut tried = Vec::new();
        halve(1024.0, 5, |rate| Ok(*tried.push_mut(rate) <= 700.0)).unwrap();
        assert_eq!(tried, [512.0, 768.0, 640.0, 704.0, 672.0]);
    }
}
