//! Load tests for the asnp mesh router.
//!
//! A command asks a [`rig`] for trials. The rig runs a [`generator`], a [`forwarder`] and a [`sink`], and
//! [`trial`] accounts for the frames and the time.

mod bpf;
mod case;
mod chart;
mod commands;
mod cpu;
mod diamond;
mod forwarder;
mod generator;
mod interrupt;
mod keyed;
mod neighbor;
mod output;
mod peers;
mod port;
mod rig;
mod sink;
mod slices;
mod socket;
mod stats;
mod task;
mod traffic;
mod trial;
mod workload;

use std::process::ExitCode;

use anyhow::Result;
use clap::Parser;

use crate::commands::{engine, failover, forward, latency, overload, standalone, tcp, throughput};

/// Load tests for the asnp mesh router. All but `engine` need root, and all but `generate` and `sink` stay inside
/// network namespaces of their own.
#[derive(Debug, Parser)]
#[command(name = "asnp-perf", version)]
enum Command {
    /// Compare the forwarding rates of asnp and of baselines, each on one core
    Forward(forward::Options),
    /// Search for the highest rate without loss, after RFC 2544
    Throughput(throughput::Options),
    /// Time frames at a fixed load, and alone
    Latency(latency::Options),
    /// Offer all that the generator can send, and watch rate, memory and neighbours
    Overload(overload::Options),
    /// Run iperf3 across three nodes of asnp, Yggdrasil and babeld
    Tcp(tcp::Options),
    /// Time the outage when the link in use fails, for asnp and babeld
    Failover(failover::Options),
    /// Time the forwarding engine without I/O, and count its instructions
    Engine(engine::Options),
    /// Send test frames from an interface
    Generate(standalone::GenerateOptions),
    /// Check and count the test frames that reach an interface, and leave other traffic alone
    Sink(standalone::EndOptions),
}

impl Command {
    fn run(&self) -> Result<()> {
        interrupt::catch()?;
        match self {
            Self::Forward(options) => forward::run(options),
            Self::Throughput(options) => throughput::run(options),
            Self::Latency(options) => latency::run(options),
            Self::Overload(options) => overload::run(options),
            Self::Tcp(options) => tcp::run(options),
            Self::Failover(options) => failover::run(options),
            Self::Engine(options) => engine::run(options),
            Self::Generate(options) => standalone::generate(options),
            Self::Sink(options) => standalone::sink(options),
        }
    }
}

fn main() -> ExitCode {
    match Command::parse().run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(_) if interrupt::requested() => {
            eprintln!("interrupted");
            ExitCode::from(130)
        }
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}
