//! The flags of `run` and `check`: one for each top-level key of the file.

use std::{net::SocketAddr, path::PathBuf};

use asnp_core::config::{Forwarding, Routing};
use asnp_router::config::{
    self, Config, LogFormat, LogLevel, Xdp, parse_address, parse_gpsd, parse_keyword, parse_metrics,
    parse_power_supply, parse_prefix,
};
use asnp_wire::{Coordinates, NodeId, Position};
use clap::{Args, builder::BoolishValueParser};
use ipnet::IpNet;

/// An address, or none for `off`. The alias keeps clap from reading a meaning into nested options.
type Endpoint = Option<SocketAddr>;
/// Likewise for a path.
type Directory = Option<PathBuf>;

#[derive(Clone, Debug, Args)]
pub struct Settings {
    /// A TOML file of settings. Flags win over it
    #[arg(long, short, value_name = "FILE")]
    config: Option<PathBuf>,
    /// The mesh ports
    #[arg(long = "interface", short, value_name = "IF", num_args = 1.., value_delimiter = ',')]
    interfaces: Vec<String>,
    /// This node's addresses, each with the mesh's prefix length
    #[arg(long = "address", short, value_name = "CIDR", num_args = 1.., value_delimiter = ',')]
    #[arg(value_parser = parse_address)]
    addresses: Vec<IpNet>,
    /// The mesh's keys, from `asnp keygen` [default: frames travel in the clear]
    #[arg(long, value_name = "FILE")]
    key_file: Option<PathBuf>,

    /// Prefixes that this node leads to: its LANs, or 0.0.0.0/0 and ::/0
    #[arg(long, value_name = "PREFIX", num_args = 1.., value_delimiter = ',', help_heading = "Gateway")]
    #[arg(value_parser = parse_prefix)]
    announce: Vec<IpNet>,
    /// From 0 to 255. Nodes use the gateway with the lowest [default: 0]
    #[arg(long, value_name = "N", help_heading = "Gateway")]
    uplink_cost: Option<u8>,

    /// Up to eight hex digits, unique in the mesh [default: derived]
    #[arg(long, value_name = "ID", help_heading = "Node")]
    node_id: Option<NodeId>,
    /// What other nodes call this one [default: the host name]
    #[arg(long, help_heading = "Node")]
    name: Option<String>,
    /// Metres east, north and up
    #[arg(long, value_name = "X,Y[,Z]", allow_hyphen_values = true, help_heading = "Node")]
    position: Option<Position>,
    /// Take this node's position from gpsd, at 127.0.0.1:2947 unless an address follows
    #[arg(long, value_name = "ADDR", num_args = 0..=1, default_missing_value = "localhost")]
    #[arg(value_parser = parse_gpsd, help_heading = "Node")]
    gpsd: Option<Endpoint>,
    /// The degrees north and east that the mesh's metres are measured from, the same on every node
    #[arg(long, value_name = "LAT,LON[,ALT]", allow_hyphen_values = true, help_heading = "Node")]
    origin: Option<Coordinates>,
    /// gradient, braid, adaptive, selective, selective-table, flood or anypath [default: gradient]
    #[arg(long, value_name = "MODE", help_heading = "Node")]
    forwarding: Option<Forwarding>,
    /// share, distance-vector, geographic, probabilistic, sarp, link-state, q-routing or multipath [default: share]
    #[arg(long, value_name = "NAME", value_parser = parse_keyword::<Routing>, help_heading = "Node")]
    routing: Option<Routing>,
    /// Where link-state and q-routing read the batteries, or `off` [default: /sys/class/power_supply]
    #[arg(long, value_name = "DIR", value_parser = parse_power_supply, help_heading = "Node")]
    power_supply: Option<Directory>,
    /// The name of the TUN device [default: asnp0]
    #[arg(long, value_name = "NAME", help_heading = "Node")]
    tun: Option<String>,
    /// Its MTU [default: what fits the smallest port, and at least 1280]
    #[arg(long, value_name = "BYTES", help_heading = "Node")]
    mtu: Option<u16>,
    /// Start without some of the ports, and wait for them to appear
    #[arg(long, switch = "Node")]
    allow_missing_interfaces: Option<bool>,

    /// Threads that forward frames [default: 1]
    #[arg(long, value_name = "N", help_heading = "Speed")]
    workers: Option<usize>,
    /// CPUs to pin the workers to, in turn
    #[arg(long = "cpu", value_name = "N", num_args = 1.., value_delimiter = ',', help_heading = "Speed")]
    cpus: Vec<usize>,
    /// auto, native, generic, or off for packet sockets [default: auto]
    #[arg(long, value_name = "MODE", value_parser = parse_keyword::<Xdp>, help_heading = "Speed")]
    xdp_mode: Option<Xdp>,
    /// Use zero-copy where the driver supports it [default: true]
    #[arg(long, switch = "Speed")]
    zero_copy: Option<bool>,
    /// Poll the drivers instead of waiting for interrupts
    #[arg(long, switch = "Speed")]
    busy_poll: Option<bool>,
    /// Put frame memory on huge pages
    #[arg(long, switch = "Speed")]
    huge_pages: Option<bool>,
    /// Let the XDP program relay transit frames itself
    #[arg(long, switch = "Speed")]
    offload: Option<bool>,
    /// Entries in each AF_XDP ring, a power of two [default: 2048]
    #[arg(long, value_name = "N", help_heading = "Speed")]
    ring_size: Option<u32>,
    /// The most frames taken from a ring at once [default: 64]
    #[arg(long, value_name = "N", help_heading = "Speed")]
    batch_size: Option<usize>,

    /// Where to serve the status page, /metrics and /healthz, or `off` [default: 127.0.0.1:9464]
    #[arg(long, value_name = "ADDR", value_parser = parse_metrics, help_heading = "Monitoring")]
    metrics: Option<Endpoint>,
    /// off, error, warn, info, debug or trace [default: info]
    #[arg(long, value_name = "LEVEL", value_parser = parse_keyword::<LogLevel>, help_heading = "Monitoring")]
    log_level: Option<LogLevel>,
    /// text or json [default: text]
    #[arg(long, value_name = "FORMAT", value_parser = parse_keyword::<LogFormat>)]
    #[arg(help_heading = "Monitoring")]
    log_format: Option<LogFormat>,
}

trait Switch {
    /// Makes a flag that means true by itself, and can overrule the file as `--flag=false`.
    fn switch(self, heading: &'static str) -> Self;
}

impl Switch for clap::Arg {
    fn switch(self, heading: &'static str) -> Self {
        self.num_args(0..=1)
            .require_equals(true)
            .default_missing_value("true")
            .value_parser(BoolishValueParser::new())
            .value_name("BOOL")
            .hide_possible_values(true)
            .help_heading(heading)
    }
}

impl Settings {
    /// The valid configuration that the file, the flags and the choice of control socket add up to.
    pub fn resolve(mut self, control: Option<PathBuf>) -> Result<Config, config::Error> {
        if let Some(path) = self.config.take() {
            return Config::load_with(path, |config| self.apply(control, config));
        }
        let mut config = Config::default();
        self.apply(control, &mut config);
        config.validate()?;
        Ok(config)
    }

    /// As much of the configuration as can be made out, and why [`resolve`](Self::resolve) refuses it, if it does.
    pub fn salvage(self, control: Option<PathBuf>) -> (Config, Option<config::Error>) {
        let fault = match self.clone().resolve(control.clone()) {
            Ok(config) => return (config, None),
            Err(fault) => fault,
        };
        let mut config = Config::default();
        if let Some(path) = &self.config {
            let _ = Config::load_with(path, |read| config = read.clone());
        }
        self.apply(control, &mut config);
        (config, Some(fault))
    }

    fn apply(self, control: Option<PathBuf>, config: &mut Config) {
        macro_rules! replace {
            (lists: $($list:ident)*; values: $($key:ident)*;) => {
                $(if !self.$list.is_empty() { config.$list = self.$list; })*
                $(if let Some(value) = self.$key { config.$key = value.into(); })*
            };
        }
        replace! {
            lists: interfaces addresses cpus announce;
            values: node_id name position forwarding routing tun mtu workers zero_copy busy_poll huge_pages
                offload ring_size batch_size metrics log_level log_format key_file uplink_cost
                allow_missing_interfaces gpsd origin power_supply;
        }
        if let Some(xdp) = self.xdp_mode {
            config.set_xdp(xdp);
        }
        if let Some(control) = control {
            config.control = control;
        }
    }
}
