//! Progress on standard error; results on standard output and in a chart.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs::{self, File},
    io::{self, Write},
    path::PathBuf,
    time::Duration,
};

use anyhow::{Context, Result, ensure};
use comfy_table::{CellAlignment, Table, presets};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde::Serialize;

use crate::{
    case::Case,
    sink::Counts,
    trial::{Doubt, Trial},
};

/// The result of a command, which is also its JSON.
pub trait Report: Serialize {
    /// The result for people.
    fn text(&self) -> String;
    /// The result as SVG.
    fn chart(&self) -> Result<String>;
}

/// Where results go.
#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Output")]
pub struct Output {
    /// Print JSON instead of a table
    #[arg(long)]
    json: bool,
    /// Also draw a chart
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
}

impl Output {
    /// Fails now, and not after the test, if the chart cannot be written.
    pub fn check(&self) -> Result<()> {
        let Some(path) = &self.svg else { return Ok(()) };
        let existed = path.exists();
        File::options()
            .create(true)
            .append(true)
            .open(path)
            .with_context(|| format!("cannot write {path:?}"))?;
        Ok(if existed { Ok(()) } else { fs::remove_file(path) }?)
    }

    /// Prints and draws `report`.
    pub fn emit(&self, report: &impl Report) -> Result<()> {
        print(self.json, report, report.text())?;
        let Some(path) = &self.svg else { return Ok(()) };
        fs::write(path, report.chart()?).with_context(|| format!("cannot write {path:?}"))
    }
}

/// Prints `value` or `text`.
pub fn print(json: bool, value: &impl Serialize, text: String) -> Result<()> {
    let text = if json { serde_json::to_string_pretty(value)? } else { text };
    match writeln!(io::stdout(), "{}", text.trim_end()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        result => Ok(result?),
    }
}

/// A bar of `steps` steps, drawn only on a terminal. It redraws only when told, to leave the cores alone.
pub fn progress(steps: u64) -> ProgressBar {
    let style =
        ProgressStyle::with_template("{bar:32} {pos}/{len}  {elapsed}  {wide_msg}").expect("it is valid");
    ProgressBar::new(steps).with_style(style).with_finish(ProgressFinish::AndClear)
}

/// A table with its first column to the left and the rest to the right.
pub fn table(header: &[&str], rows: impl IntoIterator<Item = Vec<String>>) -> String {
    let mut table = Table::new();
    table.load_style(presets::NOTHING).set_header(header).add_rows(rows);
    for (at, column) in table.column_iter_mut().enumerate() {
        column.set_padding((0, 2));
        column.set_cell_alignment(if at == 0 { CellAlignment::Left } else { CellAlignment::Right });
    }
    table.trim_fmt() + "\n"
}

/// Frames a second, in millions.
pub fn mpps(pps: f64) -> String {
    format!("{:.3}", pps / 1e6)
}

/// A duration as it is written on the command line.
pub fn time(duration: Duration) -> impl std::fmt::Display {
    humantime::format_duration(duration)
}

/// What went wrong in a case's trials, apart from loss.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Faults {
    /// Frames that reached the sink changed.
    pub corrupt: u64,
    /// Frames that reached it twice.
    pub duplicates: u64,
    /// Reasons to distrust the figures.
    pub doubts: BTreeSet<Doubt>,
}

impl Faults {
    /// Gathers them.
    pub fn of<'a>(trials: impl IntoIterator<Item = &'a Trial>) -> Self {
        let mut faults = Self::default();
        for trial in trials {
            let Counts { corrupt, duplicates, .. } = trial.counts;
            faults.corrupt += corrupt;
            faults.duplicates += duplicates;
            faults.doubts.extend(trial.doubts());
        }
        faults
    }

    /// Fails if the forwarder did wrong, however fast.
    pub fn check(&self, case: Case) -> Result<()> {
        let Self { corrupt, duplicates, .. } = self;
        ensure!(
            corrupt + duplicates == 0,
            "`{case}` delivered {corrupt} corrupt and {duplicates} duplicate frames"
        );
        Ok(())
    }

    /// One line for each doubt, naming its cases.
    pub fn notes<'a>(cases: impl IntoIterator<Item = (Case, &'a Self)>) -> String {
        let mut names = BTreeMap::<Doubt, Vec<String>>::new();
        for (case, faults) in cases {
            faults.doubts.iter().for_each(|&doubt| names.entry(doubt).or_default().push(case.to_string()));
        }
        names.iter().map(|(doubt, cases)| format!("\n{} ({}).", doubt.advice(), cases.join(", "))).collect()
    }
}
