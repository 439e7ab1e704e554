//! The commands, and the options that they share.

pub mod engine;
pub mod failover;
pub mod forward;
pub mod latency;
pub mod overload;
pub mod standalone;
pub mod tcp;
pub mod throughput;

use std::time::Duration;

use anyhow::{Result, ensure};
use serde::Serialize;

use crate::{
    case::Case,
    cpu::Cores,
    forwarder::router::{RouterOptions, on_path},
    output::Output,
    rig::Settings,
    traffic::Size,
};

/// The options of every test that runs on a rig.
#[derive(Debug, clap::Args)]
pub struct RigOptions {
    /// Bytes in a frame, without its checksum: 64 to 1514, or `imix`
    #[arg(long, default_value = "64")]
    size: Size,
    /// The core for the generator and sink, and the core for the forwarder [default: the last two]
    #[arg(long, value_name = "TESTER,FORWARDER")]
    cores: Option<Cores>,
    /// Have the AF_XDP forwarders busy-poll instead of sleeping. Where the kernel cannot busy-poll a veth,
    /// as in Linux 6.18, they only spin, and starve the thread that receives for them
    #[arg(long)]
    busy_poll: bool,
    #[command(flatten)]
    router: RouterOptions,
    #[command(flatten)]
    output: Output,
}

impl RigOptions {
    /// Checks that `cases` can run here.
    fn settings(&self, cases: &[Case]) -> Result<Settings> {
        self.output.check()?;
        if cases.iter().any(|case| case.is_asnp()) {
            self.router.binary()?;
        }
        let cores = Cores::choose(self.cores)?;
        require(&[("ip", "iproute2"), ("ethtool", "ethtool")])?;
        Ok(Settings {
            size: self.size,
            cores,
            busy_poll: self.busy_poll,
            moderate: true,
            router: self.router.clone(),
        })
    }
}

/// Fails unless this is root, and has each `(program, package)`.
fn require(programs: &[(&str, &str)]) -> Result<()> {
    ensure!(nix::unistd::geteuid().is_root(), "this test makes network namespaces: run it as root");
    for (program, package) in programs {
        ensure!(on_path(program).is_some(), "cannot find `{program}`: install the {package} package");
    }
    Ok(())
}

/// The conditions of a test, at the top of its JSON.
#[derive(Debug, Serialize)]
struct Conditions {
    size: Size,
    cores: Cores,
    busy_poll: bool,
    /// Of each trial.
    seconds: f64,
    kernel: String,
}

impl Conditions {
    fn new(settings: &Settings, duration: Duration) -> Result<Self> {
        Ok(Self {
            size: settings.size,
            cores: settings.cores,
            busy_poll: settings.busy_poll,
            seconds: duration.as_secs_f64(),
            kernel: nix::sys::utsname::uname()?.release().to_string_lossy().into_owned(),
        })
    }
}

/// Parses a time that is long enough to measure, and not without end.
fn duration(text: &str) -> Result<Duration, &'static str> {
    let allowed = Duration::from_millis(100)..=Duration::from_secs(24 * 3600);
    let duration = text.parse().map(Duration::from_secs).ok().or(humantime::parse_duration(text).ok());
    duration
        .filter(|duration| allowed.contains(duration))
        .ok_or("give a time from 100ms to 24h, such as 2s or 10m")
}

/// Parses frames a second, with an optional `k` or `M`.
fn rate(text: &str) -> Result<f64, &'static str> {
    let scaled = |suffix, scale| Some((text.strip_suffix(suffix)?, scale));
    let (number, scale) = scaled('k', 1e3).or(scaled('M', 1e6)).unwrap_or((text, 1.0));
    let rate = number.parse::<f64>().ok().map(|number| number * scale);
    rate.filter(|rate| (1.0..=1e9).contains(rate)).ok_or("give frames a second from 1 to 1000M, such as 250k")
}

/// Parses a number of runs.
fn runs() -> impl clap::builder::TypedValueParser<Value = u32> {
    clap::value_parser!(u32).range(1..=1000)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_are_bounded() {
        assert_eq!([duration("10m"), duration("600")], [Ok(Duration::from_secs(600)); 2]);
        assert!(["0", "99ms", "25h", "soon", "-1"].iter().all(|text| duration(text).is_err()));
    }

    #[test]
    fn rates_take_suffixes_and_are_bounded() {
        assert_eq!([rate("250k"), rate("0.25M"), rate("250000")], [Ok(250_000.0); 3]);
        assert!(["0", "NaN", "inf", "k", "2000M"].iter().all(|text| rate(text).is_err()));
    }
}
