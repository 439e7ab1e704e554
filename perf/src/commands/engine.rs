//! `asnp-perf engine`: what a transit frame costs the engine alone.

use std::{env, fs, process::Command};

use anyhow::{Context, Result, ensure};
use serde::Serialize;

use crate::{
    case::Case,
    forwarder::router::on_path,
    interrupt,
    output::{self, table},
    stats::Spread,
    workload::{BATCH, Workload},
};

const CASES: [Case; 4] = [Case::Gradient, Case::Braid, Case::Selective, Case::Flood];
const WARMING_BATCHES: usize = 2_000;
const TIMED_BATCHES: usize = 4_000;
const COUNTED_BATCHES: usize = 2_000;

/// Needs no root. Instructions are counted by Valgrind's callgrind.
#[derive(Debug, clap::Args)]
pub struct Options {
    /// How many origins, and as many destinations; may be repeated
    #[arg(long, default_values_t = [1, 1000, 10_000], value_parser = clap::value_parser!(u32).range(1..=12_000))]
    nodes: Vec<u32>,
    /// How often to time each
    #[arg(long, default_value_t = 25, value_parser = super::runs())]
    runs: u32,
    /// Only take the time, so that Valgrind is not needed
    #[arg(long)]
    no_instructions: bool,
    /// Print JSON instead of a table
    #[arg(long)]
    json: bool,
    /// Run one case for callgrind to count
    #[arg(long, hide = true)]
    counted: Option<Case>,
}

#[derive(Serialize)]
struct Row {
    name: Case,
    nodes: u32,
    ns_per_frame: Spread,
    instructions_per_frame: Option<f64>,
    /// Of a process that holds only this workload, with every duplicate window in use.
    resident_bytes: u64,
}

pub fn run(options: &Options) -> Result<()> {
    if let Some(case) = options.counted {
        return Workload::new(case, options.nodes[0])?.run(COUNTED_BATCHES).map(drop);
    }
    let counts = !options.no_instructions;
    ensure!(
        !counts || on_path("valgrind").is_some(),
        "cannot find `valgrind`: install it, or give --no-instructions"
    );

    let (mut rows, progress) = (Vec::new(), output::progress((CASES.len() * options.nodes.len()) as u64));
    for name in CASES {
        progress.set_message(name.to_string());
        let (mut workloads, idle) = (Vec::new(), resident_bytes()?);
        for &nodes in &options.nodes {
            let before = resident_bytes()?;
            let workload = Workload::new(name, nodes)?;
            workloads.push((nodes, workload, idle + resident_bytes()?.saturating_sub(before), Vec::new()));
        }
        // In short turns, so that a drift in the machine's speed affects every size alike.
        for _ in 0..options.runs {
            for (_, workload, _, times) in &mut workloads {
                interrupt::check()?;
                workload.run(WARMING_BATCHES)?;
                times.push(workload.run(TIMED_BATCHES)?.as_nanos() as f64 / (TIMED_BATCHES * BATCH) as f64);
            }
        }
        for (nodes, _, resident_bytes, times) in workloads {
            let instructions_per_frame = counts.then(|| count_instructions(name, nodes)).transpose()?;
            rows.push(Row {
                name,
                nodes,
                ns_per_frame: Spread::of(times),
                instructions_per_frame,
                resident_bytes,
            });
            progress.inc(1);
        }
    }
    drop(progress);

    let cells = |row: &Row| {
        let Spread { median, min, max } = row.ns_per_frame;
        vec![
            row.name.to_string(),
            row.nodes.to_string(),
            format!("{median:.1}"),
            format!("{min:.1}-{max:.1}"),
            row.instructions_per_frame.map_or("-".into(), |count| format!("{count:.0}")),
            (row.resident_bytes >> 20).to_string(),
        ]
    };
    let text = table(&["CASE", "NODES", "NS/FRAME", "RANGE", "INSTRUCTIONS", "MIB"], rows.iter().map(cells));
    output::print(options.json, &serde_json::json!({ "cases": rows }), text)
}

fn count_instructions(case: Case, nodes: u32) -> Result<f64> {
    let profile = tempfile::NamedTempFile::new()?;
    let outcome = Command::new("valgrind")
        .args(["--tool=callgrind", "--toggle-collect=measured_batch"])
        .arg(format!("--callgrind-out-file={}", profile.path().display()))
        .arg(env::current_exe()?)
        .args(["engine", "--counted", &case.to_string(), "--nodes", &nodes.to_string()])
        .output()?;
    ensure!(
        outcome.status.success(),
        "callgrind failed: {}",
        String::from_utf8_lossy(&outcome.stderr).trim()
    );
    let total = number_after("summary:", &fs::read_to_string(profile.path())?).filter(|&total| total != 0);
    Ok(total.context("callgrind counted nothing: was this program stripped?")? as f64
        / (COUNTED_BATCHES * BATCH) as f64)
}

fn resident_bytes() -> Result<u64> {
    Ok(1024
        * number_after("VmRSS:", &fs::read_to_string("/proc/self/status")?).context("no VmRSS in /proc")?)
}

fn number_after(label: &str, text: &str) -> Option<u64> {
    text.lines().find_map(|line| line.strip_prefix(label))?.split_whitespace().next()?.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_frame_of_every_case_is_relayed() {
        for case in CASES {
            assert!(!Workload::new(case, 50).unwrap().run(20).unwrap().is_zero(), "{case}");
        }
    }
}
