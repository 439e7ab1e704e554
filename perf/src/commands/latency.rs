//! `latency`: the time from the generator's ring to the sink's program, under load and for a lone frame.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use indicatif::ProgressBar;
use serde::Serialize;

use super::{Conditions, RigOptions};
use crate::{
    case::{Case, picked_or_all},
    chart::{self, Bar},
    generator::{Load, Pace},
    output::{Faults, Report, mpps, progress, table},
    rig::{Rig, Settings},
    sink::MAX_LATENCIES,
    slices,
    stats::{Percentiles, Spread},
    trial::Trial,
};

/// Far enough apart that everything has gone back to sleep.
const LONE_RATE: f64 = 200.0;

/// The options of `latency`.
#[derive(Debug, clap::Args)]
pub struct Options {
    /// The cases to run [default: all but keyed]
    #[arg(long = "case", value_name = "CASE", num_args = 1.., value_delimiter = ',')]
    cases: Vec<Case>,
    /// Frames a second for every case, such as 250k [default: half of bare-xsk's peak]
    #[arg(long, value_parser = super::rate)]
    rate: Option<f64>,
    /// How often to run each case
    #[arg(long, default_value = "3", value_parser = super::runs())]
    runs: u32,
    /// How long each run of a case is measured for, in slices of 100ms
    #[arg(long, default_value = "2s", value_parser = super::duration)]
    duration: Duration,
    #[command(flatten)]
    rig: RigOptions,
}

#[derive(Serialize)]
struct Latency {
    #[serde(flatten)]
    conditions: Conditions,
    runs: u32,
    load_pps: f64,
    cases: Vec<Summary>,
}

#[derive(Serialize)]
struct Summary {
    name: Case,
    offered_pps: f64,
    loss_percent: f64,
    #[serde(flatten)]
    loaded: Percentiles,
    p99_us_runs: Spread,
    lone: Percentiles,
    #[serde(flatten)]
    faults: Faults,
}

struct Run {
    trial: Trial,
    loaded: Percentiles,
    lone: Percentiles,
}

/// Runs the test.
pub fn run(options: &Options) -> Result<()> {
    ensure!(
        !options.cases.contains(&Case::Keyed),
        "the sink cannot read the time in a sealed frame: leave out `keyed`"
    );
    let mut cases = picked_or_all(&options.cases);
    cases.retain(|&case| case != Case::Keyed);
    let settings = options.rig.settings(&cases)?;
    let bar = progress(options.runs.into());
    bar.set_message("finding the load");
    let load_pps = options.rate.map_or_else(|| half_of_peak(&settings, options.duration), Ok)?;

    let settings = Settings { moderate: false, ..settings };
    let runs = slices::runs(&cases, &settings, options.runs, &bar, |rigs| {
        let loaded = time(rigs, load_pps, options.duration, &bar)?;
        let lone = time(rigs, LONE_RATE, options.duration.min(Duration::from_secs(1)), &bar)?;
        Ok(loaded
            .into_iter()
            .zip(lone)
            .map(|((trial, loaded), (_, lone))| Run { trial, loaded, lone })
            .collect())
    })?;
    drop(bar);

    let summary = |(&name, runs): (&Case, Vec<Run>)| {
        let trials = || runs.iter().map(|run| &run.trial);
        let across =
            |part: fn(&Run) -> Percentiles| Percentiles::across(&Vec::from_iter(runs.iter().map(part)));
        Summary {
            name,
            offered_pps: Spread::of(trials().map(|trial| trial.rate(trial.sent.offered))).median,
            loss_percent: 100.0 * Spread::of(trials().map(Trial::loss)).median,
            loaded: across(|run| run.loaded),
            p99_us_runs: Spread::of(runs.iter().map(|run| run.loaded.p99_us)),
            lone: across(|run| run.lone),
            faults: Faults::of(trials()),
        }
    };
    let report = Latency {
        conditions: Conditions::new(&settings, options.duration)?,
        runs: options.runs,
        load_pps,
        cases: cases.iter().zip(runs).map(summary).collect(),
    };
    options.rig.output.emit(&report)?;
    report.cases.iter().try_for_each(|case| case.faults.check(case.name))
}

fn half_of_peak(settings: &Settings, duration: Duration) -> Result<f64> {
    let mut rig = Rig::new(Case::BareXsk, settings)?;
    let mut peak = || rig.trial(Load::new(Pace::Saturate, duration)).map(|trial| trial.rate(trial.handled()));
    Ok((Spread::of([peak()?, peak()?, peak()?]).median / 2.0).max(1.0))
}

fn time(
    rigs: &mut [Rig],
    rate: f64,
    duration: Duration,
    bar: &ProgressBar,
) -> Result<Vec<(Trial, Percentiles)>> {
    let mut every = ((rate * duration.as_secs_f64()) as u64).div_ceil(MAX_LATENCIES).max(1);
    // Batches, IMIX and a flood's duplicates repeat in twos and threes, which must not bias the sample.
    while every.is_multiple_of(2) || every.is_multiple_of(3) {
        every += 1;
    }
    let trials =
        slices::trials(rigs, Load { pace: Pace::Rate(rate), duration, time_every: Some(every) }, bar)?;
    let timed = |(rig, trial): (&Rig, Trial)| {
        let latencies = Percentiles::of(rig.gauges.sink.take_latencies()?);
        Ok((trial, latencies.context("no timed frame arrived: lower --rate, or lengthen --duration")?))
    };
    rigs.iter().zip(trials).map(timed).collect()
}

impl Latency {
    fn title(&self) -> String {
        format!("Latency of {} frames at {} Mpps", self.conditions.size, mpps(self.load_pps))
    }
}

impl Report for Latency {
    fn text(&self) -> String {
        let row = |case: &Summary| {
            let Percentiles { p50_us, p90_us, p99_us, p999_us, max_us, .. } = case.loaded;
            let times = [p50_us, p90_us, p99_us, p999_us, max_us, case.lone.p50_us, case.lone.p99_us];
            let load = [case.name.to_string(), mpps(case.offered_pps), format!("{:.2}%", case.loss_percent)];
            load.into_iter().chain(times.map(|time| format!("{time:.1}"))).collect()
        };
        let header = ["CASE", "OFFERED", "LOST", "P50", "P90", "P99", "P99.9", "MAX", "LONE P50", "LONE P99"];
        let mut notes = Faults::notes(self.cases.iter().map(|case| (case.name, &case.faults)));
        if self.cases.iter().any(|case| case.offered_pps < 0.95 * self.load_pps) {
            notes += "\nThe generator fell short of the load in some cases: see OFFERED, and lower --rate.";
        }
        format!("{}, in µs\n\n{}{notes}", self.title(), table(&header, self.cases.iter().map(row)))
    }

    fn chart(&self) -> Result<String> {
        let bar = |case: &Summary| Bar {
            name: case.name.to_string(),
            is_asnp: case.name.is_asnp(),
            value: case.p99_us_runs,
        };
        chart::bars(
            &self.title(),
            "99th percentile, µs",
            1.0,
            &self.cases.iter().map(bar).collect::<Vec<_>>(),
        )
    }
}
