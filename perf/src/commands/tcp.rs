//! `tcp`: one iperf3 stream across a line of three nodes, for asnp and for other mesh routers.
//!
//! Nothing is pinned, and the links keep a veth's offloads, which help the others and not asnp.

use std::{
    fmt,
    net::{IpAddr, Ipv6Addr, TcpListener, TcpStream},
    time::Duration,
};

use anyhow::{Context, Result, bail};
use asnp_lab::{End, Namespace, Process, Veth};
use clap::ValueEnum;
use serde::Serialize;
use serde_json::Value;
use tempfile::TempDir;

use crate::{
    case::{interleave, picked_or_all},
    chart::{self, Bar},
    forwarder::router::{RouterOptions, check_running},
    interrupt,
    output::{Output, Report, progress, table},
    peers::{babeld, yggdrasil},
    stats::Spread,
};

/// The interfaces of each node.
const PORTS: [&[&str]; 3] = [&["east"], &["west", "east"], &["west"]];

/// The options of `tcp`.
#[derive(Debug, clap::Args)]
pub struct Options {
    /// The routers to run [default: all]
    #[arg(long = "case", value_name = "CASE", num_args = 1.., value_delimiter = ',')]
    cases: Vec<Daemon>,
    /// How often to run each
    #[arg(long, default_value = "3", value_parser = super::runs())]
    runs: u32,
    /// How long each run sends for, rounded up to a second
    #[arg(long, default_value = "5s", value_parser = super::duration)]
    duration: Duration,
    #[command(flatten)]
    router: RouterOptions,
    #[command(flatten)]
    output: Output,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, ValueEnum)]
#[serde(rename_all = "kebab-case")]
enum Daemon {
    /// asnp with its defaults
    Asnp,
    /// Yggdrasil with its defaults: it encrypts, and its TUN device has an MTU of 65535
    Yggdrasil,
    /// babeld, which leaves forwarding to the kernel
    Babeld,
}

impl fmt::Display for Daemon {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.to_possible_value().expect("none is hidden").get_name())
    }
}

/// Three nodes that run one kind of router.
struct Line {
    daemon: Daemon,
    processes: Vec<Process>,
    nodes: [Namespace; 3],
    /// The last node's address.
    far: IpAddr,
    files: TempDir,
}

impl Line {
    fn start(daemon: Daemon, router: &RouterOptions) -> Result<Self> {
        let nodes = [Namespace::new("client")?, Namespace::new("relay")?, Namespace::new("server")?];
        let link = |at: usize| Veth::new(End::new(&nodes[at], "east"), End::new(&nodes[at + 1], "west"));
        Veth::create_all(&[link(0).link_local(), link(1).link_local()])?;

        let files = TempDir::with_prefix("asnp-perf-")?;
        let (mut processes, mut far) = (Vec::new(), Ipv6Addr::UNSPECIFIED);
        for (number, (node, ports)) in (1..).zip(nodes.iter().zip(PORTS)) {
            far = Ipv6Addr::new(0xfd00, 0, 0, 0, 0, 0, 0, number);
            processes.push(match daemon {
                Daemon::Asnp => router.spawn_node(node, ports, far, files.path())?,
                Daemon::Yggdrasil => yggdrasil(node, files.path(), &mut far)?,
                Daemon::Babeld => babeld(node, ports, far, files.path())?,
            });
        }
        Ok(Self { daemon, processes, nodes, far: far.into(), files })
    }

    fn check(&mut self) -> Result<()> {
        self.processes.iter_mut().try_for_each(|process| check_running(&self.daemon.to_string(), process))
    }

    fn wait_for_route(&mut self) -> Result<()> {
        let listener = self.nodes[2].enter(|| Ok(TcpListener::bind((Ipv6Addr::UNSPECIFIED, 0))?))?;
        let target = (self.far, listener.local_addr()?.port()).into();
        interrupt::wait_for(&format!("{} to find a route", self.daemon), Duration::from_secs(60), || {
            if let Err(error) = self.check() {
                return Ok(Err(error));
            }
            self.nodes[0].enter(|| Ok(TcpStream::connect_timeout(&target, Duration::from_millis(500))?))?;
            Ok(Ok(()))
        })?
    }

    /// Returns the bits a second that the server received.
    fn transfer(&mut self, seconds: u64) -> Result<f64> {
        let logs = TempDir::new_in(&self.files)?;
        let mut command = self.nodes[2].command("iperf3");
        let server = Process::spawn(command.args(["--server", "--forceflush"]), logs.path().join("server"))?;
        interrupt::wait_for("iperf3 to listen", Duration::from_secs(10), || {
            server.log().contains("listening").then_some(()).with_context(|| server.log())
        })?;

        let mut command = self.nodes[0].command("iperf3");
        command.args(["--json", "--client", &self.far.to_string(), "--time", &seconds.to_string()]);
        let mut client = Process::spawn(&mut command, logs.path().join("client"))?;
        interrupt::wait_for("iperf3 to finish", Duration::from_secs(seconds + 30), || {
            client.exit_status().context("it is still running")
        })?;
        self.check()?;
        let report: Value = serde_json::from_str(&client.log()).context("iperf3 printed no JSON")?;
        match report["end"]["sum_received"]["bits_per_second"].as_f64() {
            Some(rate) if report["error"].is_null() => Ok(rate),
            _ => bail!("iperf3 failed across {}: {}", self.daemon, report["error"]),
        }
    }
}

#[derive(Serialize)]
struct Tcp {
    runs: u32,
    seconds: u64,
    cases: Vec<Summary>,
}

#[derive(Serialize)]
struct Summary {
    name: Daemon,
    bits_per_second: f64,
    bits_per_second_min: f64,
    bits_per_second_max: f64,
    /// Absent if Yggdrasil did not run.
    ratio_to_yggdrasil: Option<f64>,
}

/// Runs the test. The lines stay up side by side, so that their runs can alternate.
pub fn run(options: &Options) -> Result<()> {
    let daemons = picked_or_all(&options.cases);
    options.output.check()?;
    super::require(&[("ip", "iproute2"), ("iperf3", "iperf3")])?;
    for daemon in &daemons {
        match daemon {
            Daemon::Asnp => drop(options.router.binary()?),
            other => super::require(&[(&other.to_string(), &other.to_string())])?,
        }
    }

    let bar = progress(daemons.len() as u64 * u64::from(options.runs));
    bar.set_message("waiting for routes");
    let mut lines =
        daemons.iter().map(|&daemon| Line::start(daemon, &options.router)).collect::<Result<Vec<_>>>()?;
    lines.iter_mut().try_for_each(Line::wait_for_route)?;
    let seconds = options.duration.as_secs_f64().ceil() as u64;
    let mut rates = vec![Vec::new(); lines.len()];
    for at in interleave(lines.len(), options.runs) {
        bar.set_message(daemons[at].to_string());
        rates[at].push(lines[at].transfer(seconds)?);
        bar.inc(1);
    }
    drop(bar);

    let rates: Vec<_> = daemons.into_iter().zip(rates.into_iter().map(Spread::of)).collect();
    let yggdrasil = rates.iter().find(|(daemon, _)| *daemon == Daemon::Yggdrasil);
    let summary = |&(name, rate): &(Daemon, Spread)| Summary {
        name,
        bits_per_second: rate.median,
        bits_per_second_min: rate.min,
        bits_per_second_max: rate.max,
        ratio_to_yggdrasil: yggdrasil.map(|(_, theirs)| rate.median / theirs.median),
    };
    options.output.emit(&Tcp { runs: options.runs, seconds, cases: rates.iter().map(summary).collect() })
}

impl Tcp {
    fn title(&self) -> String {
        format!("TCP across three nodes on 1500-byte links: median of {} × {} s", self.runs, self.seconds)
    }
}

impl Report for Tcp {
    fn text(&self) -> String {
        let row = |case: &Summary| {
            vec![
                case.name.to_string(),
                format!("{:.0}", case.bits_per_second / 1e6),
                format!("{:.0}-{:.0}", case.bits_per_second_min / 1e6, case.bits_per_second_max / 1e6),
                case.ratio_to_yggdrasil.map_or("-".into(), |ratio| format!("{ratio:.2}")),
            ]
        };
        let table = table(&["CASE", "MBIT/S", "RANGE", "×yggdrasil"], self.cases.iter().map(row));
        format!(
            "{}\n\n{table}\nThe links' offloads let the kernel, but not AF_XDP, pass 64 KiB at a time.",
            self.title()
        )
    }

    fn chart(&self) -> Result<String> {
        let bar = |case: &Summary| Bar {
            name: case.name.to_string(),
            is_asnp: case.name == Daemon::Asnp,
            value: Spread {
                median: case.bits_per_second,
                min: case.bits_per_second_min,
                max: case.bits_per_second_max,
            },
        };
        chart::bars(&self.title(), "Gbit/s", 1e9, &self.cases.iter().map(bar).collect::<Vec<_>>())
    }
}
