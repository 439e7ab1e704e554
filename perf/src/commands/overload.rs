//! `overload`: whether a forwarder keeps its rate, its neighbours and its size when offered too much.

use std::{
    collections::BTreeMap,
    thread,
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};
use indicatif::ProgressBar;
use serde::Serialize;

use super::{Conditions, RigOptions};
use crate::{
    case::Case,
    chart,
    generator::{Load, Pace},
    interrupt,
    output::{Faults, Report, mpps, progress, table, time},
    rig::{Gauges, Rig},
    trial::DUPLICATE,
};

const MAX_INTERVALS: u32 = 100_000;

/// The options of `overload`.
#[derive(Debug, clap::Args)]
pub struct Options {
    /// The case to run
    #[arg(long, default_value = "gradient")]
    case: Case,
    /// How long to send for
    #[arg(long, default_value = "10m", value_parser = super::duration)]
    duration: Duration,
    /// How often to take a reading [default: a twentieth of the duration]
    #[arg(long, value_parser = super::duration)]
    interval: Option<Duration>,
    #[command(flatten)]
    rig: RigOptions,
}

#[derive(Serialize)]
struct Overload {
    #[serde(flatten)]
    conditions: Conditions,
    name: Case,
    peak_pps: f64,
    offered_pps: f64,
    pps: f64,
    /// The worst interval's rate over the peak.
    worst_share_of_peak: f64,
    /// If so, the forwarder was not overloaded.
    generator_limited: bool,
    /// Absent for a baseline, as is memory.
    neighbors_lost: Option<u64>,
    rss_bytes_before: Option<u64>,
    drops: BTreeMap<String, u64>,
    #[serde(flatten)]
    faults: Faults,
    intervals: Vec<Interval>,
}

#[derive(Serialize)]
struct Interval {
    /// When it ended.
    seconds: f64,
    pps: f64,
    rss_bytes: Option<u64>,
}

/// Runs the test.
pub fn run(options: &Options) -> Result<()> {
    let Options { case, duration, .. } = *options;
    let interval = options.interval.unwrap_or((duration / 20).max(Duration::from_millis(100)));
    let count = (duration.as_nanos() / interval.as_nanos()) as u32;
    ensure!(
        (1..=MAX_INTERVALS).contains(&count),
        "--duration must hold from 1 to {MAX_INTERVALS} of --interval, not {count}"
    );
    let settings = options.rig.settings(&[case])?;
    let bar = progress(count.into());
    bar.set_message("finding the peak");
    let mut rig = Rig::new(case, &settings)?;
    let peak_pps = peak(&mut rig, duration.min(Duration::from_secs(2)))?;

    let (lost_before, rss_bytes_before) = (neighbors_lost(&rig.gauges)?, rss(&rig.gauges)?);
    let mut intervals = Vec::new();
    let trial = rig.watched_trial(Load::new(Pace::Overload, duration), |gauges| {
        intervals = watch(gauges, interval, count, &bar)?;
        Ok(())
    })?;
    drop(bar);

    let report = Overload {
        conditions: Conditions::new(&settings, duration)?,
        name: case,
        peak_pps,
        offered_pps: trial.rate(trial.sent.offered),
        pps: trial.rate(trial.handled()),
        worst_share_of_peak: intervals
            .iter()
            .map(|interval| interval.pps / peak_pps)
            .fold(f64::MAX, f64::min),
        generator_limited: trial.generator_limited(),
        neighbors_lost: neighbors_lost(&rig.gauges)?.zip(lost_before).map(|(after, before)| after - before),
        rss_bytes_before,
        faults: Faults::of([&trial]),
        drops: trial.drops,
        intervals,
    };
    options.rig.output.emit(&report)?;
    report.faults.check(case)
}

/// The best rate handled at saturation or at a few steady loads, in case saturation already hurts.
fn peak(rig: &mut Rig, duration: Duration) -> Result<f64> {
    let saturated = rig.trial(Load::new(Pace::Saturate, duration))?;
    let offered = saturated.rate(saturated.sent.offered);
    [0.6, 0.8, 1.0, 1.1].into_iter().try_fold(saturated.rate(saturated.handled()), |best, share| {
        let trial = rig.trial(Load::new(Pace::Rate(share * offered), duration))?;
        Ok(best.max(trial.rate(trial.handled())))
    })
}

fn watch(gauges: &Gauges, interval: Duration, count: u32, bar: &ProgressBar) -> Result<Vec<Interval>> {
    let start = Instant::now();
    let read = || -> Result<(Duration, u64)> {
        let drops = gauges.forwarder.drops()?;
        Ok((start.elapsed(), gauges.sink.counts()?.frames + drops.get(DUPLICATE).unwrap_or(&0)))
    };
    let mut last = read()?;
    let mut next = |number| {
        while let Some(left) = (interval * number).checked_sub(start.elapsed()) {
            interrupt::check()?;
            thread::sleep(left.min(Duration::from_millis(200)));
        }
        let now = read()?;
        let pps = (now.1 - last.1) as f64 / (now.0 - last.0).as_secs_f64();
        last = now;
        bar.set_message(format!("{} Mpps", mpps(pps)));
        bar.inc(1);
        Ok(Interval { seconds: now.0.as_secs_f64(), pps, rss_bytes: rss(gauges)? })
    };
    (1..=count).map(&mut next).collect()
}

fn neighbors_lost(gauges: &Gauges) -> Result<Option<u64>> {
    gauges.forwarder.router.as_ref().map(|router| router.neighbors_lost()).transpose()
}

fn rss(gauges: &Gauges) -> Result<Option<u64>> {
    gauges.forwarder.router.as_ref().map(|router| router.process.rss()).transpose()
}

impl Overload {
    fn title(&self) -> String {
        let duration = time(Duration::from_secs_f64(self.conditions.seconds));
        format!(
            "{} offered {} Mpps of {} frames for {duration}",
            self.name,
            mpps(self.offered_pps),
            self.conditions.size
        )
    }
}

impl Report for Overload {
    fn text(&self) -> String {
        let mib =
            |bytes: Option<u64>| bytes.map_or("-".into(), |bytes| format!("{:.1}", bytes as f64 / 1048576.0));
        let percent = |share: f64| format!("{:.0}%", 100.0 * share);
        let row = |Interval { seconds, pps, rss_bytes }: &Interval| {
            vec![format!("{seconds:.1}"), mpps(*pps), percent(pps / self.peak_pps), mib(*rss_bytes)]
        };
        let table = table(&["SECONDS", "MPPS", "OF PEAK", "RSS MIB"], self.intervals.iter().map(row));
        let mut text = format!(
            "{}\n\n{table}\nIt handled {} Mpps against a peak of {}, and {} of the peak at worst.",
            self.title(),
            mpps(self.pps),
            mpps(self.peak_pps),
            percent(self.worst_share_of_peak)
        );
        if let Some(lost) = self.neighbors_lost {
            text += &format!(
                "\nNeighbours lost: {lost}. Memory at the start: {} MiB.",
                mib(self.rss_bytes_before)
            );
        }
        if self.generator_limited {
            text += "\nThe generator was the limit, so the forwarder was not overloaded.";
        }
        text + &Faults::notes([(self.name, &self.faults)])
    }

    fn chart(&self) -> Result<String> {
        let points: Vec<_> =
            self.intervals.iter().map(|interval| (interval.seconds, interval.pps / 1e6)).collect();
        chart::timeline(&self.title(), "Mpps handled, and the peak in grey", self.peak_pps / 1e6, &points)
    }
}
