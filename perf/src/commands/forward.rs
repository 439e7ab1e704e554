//! `forward`: each forwarder's rate when it is never short of frames.

use std::{collections::BTreeMap, time::Duration};

use anyhow::Result;
use serde::Serialize;

use super::{Conditions, RigOptions};
use crate::{
    case::{Case, picked_or_all},
    chart::{self, Bar},
    generator::{Load, Pace},
    output::{Faults, Report, mpps, progress, table},
    slices,
    stats::Spread,
    traffic::{MIN_SEALED_LEN, Size},
    trial::{Placement, Trial},
};

/// The options of `forward`.
#[derive(Debug, clap::Args)]
pub struct Options {
    /// The cases to run [default: all]
    #[arg(long = "case", value_name = "CASE", num_args = 1.., value_delimiter = ',')]
    cases: Vec<Case>,
    /// How often to run each case
    #[arg(long, default_value = "5", value_parser = super::runs())]
    runs: u32,
    /// How long each run of a case is measured for, in slices of 100ms
    #[arg(long, default_value = "1s", value_parser = super::duration)]
    duration: Duration,
    #[command(flatten)]
    rig: RigOptions,
}

#[derive(Serialize)]
struct Forward {
    #[serde(flatten)]
    conditions: Conditions,
    runs: u32,
    cases: Vec<Summary>,
}

/// Rates and times are medians over the runs, and counts are totals.
#[derive(Serialize)]
struct Summary {
    name: Case,
    /// On the wire. Sealed frames may be longer than was asked for.
    size: Size,
    /// Frames handled: delivered, or suppressed as duplicates.
    pps: f64,
    pps_min: f64,
    pps_max: f64,
    offered_pps: f64,
    delivered_pps: f64,
    delivered_bits_per_second: f64,
    cpu_ns_per_frame: f64,
    /// Whether it was so in most runs.
    generator_limited: bool,
    /// The median of each run's rate over that of each baseline, and for `keyed` over that of `gradient`.
    ratios: BTreeMap<Case, f64>,
    drops: BTreeMap<String, u64>,
    #[serde(flatten)]
    faults: Faults,
    runs: Vec<Run>,
}

#[derive(Serialize)]
struct Run {
    pps: f64,
    offered: u64,
    delivered: u64,
    cpu_ns_per_frame: f64,
    generator_limited: bool,
    cpu: Placement,
}

/// Runs the test.
pub fn run(options: &Options) -> Result<()> {
    let cases = picked_or_all(&options.cases);
    let settings = options.rig.settings(&cases)?;
    let (bar, load) = (progress(options.runs.into()), Load::new(Pace::Saturate, options.duration));
    let trials =
        slices::runs(&cases, &settings, options.runs, &bar, |rigs| slices::trials(rigs, load, &bar))?;
    drop(bar);

    let all = || cases.iter().copied().zip(&trials);
    let summary = |(case, own): (Case, &Vec<Trial>)| {
        let compares = |other: Case| !other.is_asnp() || (case, other) == (Case::Keyed, Case::Gradient);
        let others = all().filter(|&(other, _)| compares(other));
        let size = if case == Case::Keyed { settings.size.sealed() } else { settings.size };
        Summary::of(case, size, own, others.map(|(other, theirs)| (other, ratio(own, theirs))).collect())
    };
    let cases = all().map(summary).collect();
    let report =
        Forward { conditions: Conditions::new(&settings, options.duration)?, runs: options.runs, cases };
    options.rig.output.emit(&report)?;
    report.cases.iter().try_for_each(|case| case.faults.check(case.name))
}

/// Only rates from the same run are compared, since only they saw the machine in the same state.
fn ratio(own: &[Trial], theirs: &[Trial]) -> f64 {
    let pps = |trial: &Trial| trial.rate(trial.handled());
    Spread::of(own.iter().zip(theirs).map(|(own, theirs)| pps(own) / pps(theirs))).median
}

impl Summary {
    fn of(name: Case, size: Size, trials: &[Trial], ratios: BTreeMap<Case, f64>) -> Self {
        let rate = |count: fn(&Trial) -> u64| Spread::of(trials.iter().map(|trial| trial.rate(count(trial))));
        let handled = rate(Trial::handled);
        let mut drops = BTreeMap::new();
        for (reason, count) in trials.iter().flat_map(|trial| &trial.drops) {
            *drops.entry(reason.clone()).or_default() += count;
        }
        let run = |trial: &Trial| Run {
            pps: trial.rate(trial.handled()),
            offered: trial.sent.offered,
            delivered: trial.counts.frames,
            cpu_ns_per_frame: trial.cpu_ns_per_frame(),
            generator_limited: trial.generator_limited(),
            cpu: trial.placement,
        };
        Self {
            name,
            size,
            pps: handled.median,
            pps_min: handled.min,
            pps_max: handled.max,
            offered_pps: rate(|trial| trial.sent.offered).median,
            delivered_pps: rate(|trial| trial.counts.frames).median,
            delivered_bits_per_second: rate(|trial| 8 * trial.counts.bytes).median,
            cpu_ns_per_frame: Spread::of(trials.iter().map(Trial::cpu_ns_per_frame)).median,
            generator_limited: 2 * trials.iter().filter(|trial| trial.generator_limited()).count()
                > trials.len(),
            ratios,
            drops,
            faults: Faults::of(trials),
            runs: trials.iter().map(run).collect(),
        }
    }

    fn row(&self) -> Vec<String> {
        let mut row = vec![
            self.name.to_string(),
            mpps(self.pps),
            format!("{}-{}", mpps(self.pps_min), mpps(self.pps_max)),
            mpps(self.offered_pps),
            mpps(self.delivered_pps),
            format!("{:.0}", self.cpu_ns_per_frame),
            if self.generator_limited { "generator" } else { "forwarder" }.into(),
        ];
        row.extend(self.baselines().map(|(_, ratio)| format!("{ratio:.2}")));
        row
    }

    fn baselines(&self) -> impl Iterator<Item = (&Case, &f64)> {
        self.ratios.iter().filter(|(case, _)| !case.is_asnp())
    }

    fn keyed_note(&self) -> String {
        let frames = match self.size {
            Size::Imix => format!("IMIX frames of at least {MIN_SEALED_LEN} bytes"),
            size => format!("{size} frames"),
        };
        let ratio =
            self.ratios.get(&Case::Gradient).map(|ratio| format!(", at {ratio:.2}× the rate of gradient"));
        format!("\nkeyed opened and resealed {frames}, seal included{}.", ratio.unwrap_or_default())
    }

    fn drop_rows(&self) -> impl Iterator<Item = Vec<String>> {
        let offered: u64 = self.runs.iter().map(|run| run.offered).sum();
        self.drops.iter().map(move |(reason, &count)| {
            let share = format!("{:.2}%", 100.0 * count as f64 / offered as f64);
            vec![self.name.to_string(), reason.escape_debug().to_string(), count.to_string(), share]
        })
    }
}

impl Forward {
    fn title(&self) -> String {
        let Conditions { size, seconds, .. } = self.conditions;
        format!("Forwarding {size} frames on one core: median of {} × {seconds} s", self.runs)
    }
}

impl Report for Forward {
    fn text(&self) -> String {
        let ratios: Vec<String> =
            self.cases[0].baselines().map(|(baseline, _)| format!("×{baseline}")).collect();
        let mut header = vec!["CASE", "MPPS", "RANGE", "OFFERED", "DELIVERED", "NS/FRAME", "LIMIT"];
        header.extend(ratios.iter().map(String::as_str));
        let mut text = format!("{}\n\n{}", self.title(), table(&header, self.cases.iter().map(Summary::row)));
        if self.cases.iter().any(|case| !case.drops.is_empty()) {
            let rows = self.cases.iter().flat_map(Summary::drop_rows);
            text = text + "\n" + &table(&["CASE", "DROPPED AS", "FRAMES", "OF OFFERED"], rows);
        }
        text.extend(self.cases.iter().filter(|case| case.name == Case::Keyed).map(Summary::keyed_note));
        if self.cases.iter().any(|case| case.generator_limited) {
            text += "\nWhere the generator was the limit the forwarder may be faster: compare NS/FRAME.";
        }
        text + &Faults::notes(self.cases.iter().map(|case| (case.name, &case.faults)))
    }

    fn chart(&self) -> Result<String> {
        let bar = |case: &Summary| Bar {
            name: format!("{}{}", case.name, if case.generator_limited { " *" } else { "" }),
            is_asnp: case.name.is_asnp(),
            value: Spread { median: case.pps, min: case.pps_min, max: case.pps_max },
        };
        let limited = self.cases.iter().any(|case| case.generator_limited);
        let unit =
            format!("Million frames a second{}", if limited { " (* limited by the generator)" } else { "" });
        chart::bars(&self.title(), &unit, 1e6, &self.cases.iter().map(bar).collect::<Vec<_>>())
    }
}
