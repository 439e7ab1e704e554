//! The commands that run the router in this process, or see whether it could.

use std::io::{self, IsTerminal};

use anyhow::{Result, bail};
use asnp_router::{
    Diagnosis, Level, PortMode, PortReport,
    config::{self, Config, LogFormat, LogLevel},
};
use serde_json::{Value, json};
use tracing::level_filters::LevelFilter;

use crate::{
    output::{self, Format, cells, table, up_or_down},
    query::yes_or_no,
};

/// `resolve` reads the configuration, now and at each reload.
pub fn run(resolve: impl Fn() -> Result<Config, config::Error>) -> Result<()> {
    let config = resolve()?;
    start_logging(&config);
    Ok(asnp_router::run_reloading(config, resolve)?)
}

/// Prints every finding. The first failure is also the command's error, for those who read only that.
pub fn check(config: &Config, fault: Option<&config::Error>, format: Format) -> Result<()> {
    start_logging(config);
    let diagnosis = asnp_router::diagnose(config, fault);
    let printed = if format.json {
        let interfaces: Vec<_> = diagnosis.interfaces.iter().map(port_as_json).collect();
        output::print_json(
            &json!({ "interfaces": interfaces, "memory_bytes": diagnosis.memory_bytes, "findings": diagnosis.findings }),
        )
    } else {
        output::print(&as_text(&diagnosis))
    };
    // A reader that leaves early must not turn a failure into a success.
    let mut failures = diagnosis.at(Level::Failure);
    match (failures.next(), failures.count()) {
        (None, _) => printed,
        (Some(only), 0) => bail!("{}", only.message),
        (Some(first), more) => bail!("{}\nthat is the first of {} failures", first.message, more + 1),
    }
}

fn port_as_json(port: &PortReport) -> Value {
    json!({
        "name": port.name,
        "up": port.up,
        "mac": port.mac.to_string(),
        "mtu": port.mtu,
        "queues": port.queues,
        "driver": port.driver,
        "xdp_mode": port.mode.map(PortMode::xdp),
        "zero_copy": port.zero_copy,
        "mode": port.mode,
        "reason": port.reason,
        "why": port.why,
        "radio": port.radio,
    })
}

fn as_text(diagnosis: &Diagnosis) -> String {
    let row = |port: &PortReport| {
        cells![
            port.name,
            up_or_down(port.up),
            port.mac,
            port.mtu,
            port.queues,
            port.driver.as_deref().unwrap_or_default(),
            port.mode.map(PortMode::xdp).unwrap_or_default(),
            port.zero_copy.map(yes_or_no).unwrap_or_default(),
        ]
    };
    let mut parts = Vec::new();
    if !diagnosis.interfaces.is_empty() {
        let header = ["INTERFACE", "STATE", "MAC", "MTU", "QUEUES", "DRIVER", "XDP", "ZERO-COPY"];
        parts.push(table(header, diagnosis.interfaces.iter().map(row)));
    }
    // The worst come last, where the eye is when the command ends.
    let findings =
        [Level::Ok, Level::Warning, Level::Failure].into_iter().flat_map(|level| diagnosis.at(level));
    let rows = findings.map(|finding| cells![finding.level, finding.check, finding.message]);
    parts.push(table(["RESULT", "CHECK", "FINDING"], rows) + "\n");
    let runs = diagnosis.at(Level::Failure).next().is_none();
    parts.join("\n\n") + if runs { "\nThe configuration is valid, and this host can run it." } else { "" }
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
