//! The commands that run the router in this process, or see whether it could.

use std::io::{self, IsTerminal};

use anyhow::Result;
use asnp_router::{
    PortReport,
    config::{self, Config, LogFormat, LogLevel},
};
use serde_json::json;
use tracing::level_filters::LevelFilter;

use crate::output::{self, Format, cells, table, up_or_down};

/// `resolve` reads the configuration, now and at each reload.
pub fn run(resolve: impl Fn() -> Result<Config, config::Error>) -> Result<()> {
    let config = resolve()?;
    start_logging(&config);
    Ok(asnp_router::run_reloading(config, resolve)?)
}

pub fn check(config: &Config, format: Format) -> Result<()> {
    start_logging(config);
    let ports = asnp_router::check(config)?;
    if format.json {
        let object = |PortReport { name, mac, mtu, up, queues, .. }: &PortReport| json!({ "name": name, "up": up, "mac": mac.to_string(), "mtu": mtu, "queues": queues });
        return output::print_json(&json!({ "interfaces": ports.iter().map(object).collect::<Vec<_>>() }));
    }
    let rows =
        ports.iter().map(|port| cells![port.name, up_or_down(port.up), port.mac, port.mtu, port.queues]);
    let ports = table(["INTERFACE", "STATE", "MAC", "MTU", "QUEUES"], rows);
    output::print(&format!("{ports}\n\nThe configuration is valid, and this host can run it."))
}

fn start_logging(config: &Config) {
    let level = match config.log_level {
        LogLevel::Off => LevelFilter::OFF,
        LogLevel::Error => LevelFilter::ERROR,
        LogLevel::Warn => LevelFilter::WARN,
        LogLevel::Info => LevelFilter::INFO,
        LogLevel::Debug => LevelFilter::DEBUG,
        LogLevel::Trace => LevelFilter::TRACE,
    };
    let mut logs = tracing_subscriber::fmt().with_writer(io::stderr).with_max_level(level).with_target(false);
    if !io::stderr().is_terminal() {
        logs = logs.with_ansi(false);
    }
    // Reporting a failed write would panic, and a router must outlive the reader of its log.
    let logs = logs.log_internal_errors(false);
    match config.log_format {
        LogFormat::Text => logs.init(),
        LogFormat::Json => logs.json().flatten_event(true).init(),
    }
}
