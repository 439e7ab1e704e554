//! A Linux mesh router on XDP and AF_XDP.

#![forbid(unsafe_code)]

mod battery;
mod capture;
mod census;
mod command;
mod cop;
#[cfg(feature = "tools")]
mod demo;
mod exfil;
mod failure;
mod flood;
mod group;
mod keygen;
mod manual;
#[cfg(feature = "tools")]
mod number;
mod output;
mod payload;
mod query;
mod router;
mod settings;
#[cfg(feature = "tools")]
mod sim;
#[cfg(test)]
mod tests;
mod time;
#[cfg(feature = "tools")]
mod top;
mod topology;
mod trace;

use std::{env, path::PathBuf, process::ExitCode};

use anyhow::Result;
use asnp_client::{CONTROL_ENV, Client, DEFAULT_CONTROL};
use clap::Parser;

use crate::command::{Cli, Command, FloodCommand};

fn main() -> ExitCode {
    match Cli::try_parse() {
        Ok(cli) => execute(cli).map_or_else(|error| failure::report(&error), |()| ExitCode::SUCCESS),
        Err(error) => failure::report_usage(&error),
    }
}

fn execute(Cli { control, command }: Cli) -> Result<()> {
    let control = control.or(env::var_os(CONTROL_ENV).filter(|path| !path.is_empty()).map(PathBuf::from));
    let connect = || Client::connect(control.as_deref().unwrap_or(DEFAULT_CONTROL.as_ref()));
    match command {
        Command::Run(settings) => router::run(|| settings.clone().resolve(control.clone())),
        Command::Check { settings, format } => {
            let (config, fault) = settings.salvage(control);
            router::check(&config, fault.as_ref(), format)
        }
        Command::Keygen { output } => keygen::run(output.as_deref()),
        Command::Status(format) => format.print(&connect()?.status()?, query::status),
        Command::Neighbors(format) => format.print(&connect()?.neighbors()?[..], query::neighbors),
        Command::Routes(format) => query::print_routes(connect()?, format),
        Command::Gateways(format) => format.print(&connect()?.gateways()?[..], query::gateways),
        #[cfg(feature = "tools")]
        Command::Top(top) => top.run(connect()?),
        Command::Topology(options) => options.run(connect()?),
        Command::Trace(options) => options.run(connect()?),
        Command::Cop(options) => options.run(connect()?),
        Command::Position { position: at } => Ok(connect()?.set_position([at.x, at.y, at.z])?),
        Command::Battery(options) => options.run(connect()?),
        #[cfg(feature = "tools")]
        Command::Number(options) => options.run(),
        Command::Flood(FloodCommand::Send(send)) => {
            let flood = send.into_flood()?;
            Ok(connect()?.flood(flood)?)
        }
        Command::Flood(FloodCommand::Listen(listen)) => listen.run(connect()?),
        Command::Census(command) => command.run(connect()?),
        Command::Exfil(exfil) => exfil.run(connect),
        Command::Group(command) => command.run(connect()?),
        #[cfg(feature = "tools")]
        Command::Sim(sim) => sim.run(),
        Command::Capture(capture) => capture.run(connect),
        Command::Manual { directory } => manual::write(&directory),
        #[cfg(feature = "tools")]
        Command::Demo(demo) => demo.run(),
        #[cfg(not(feature = "tools"))]
        Command::LeftOut { .. } => anyhow::bail!(
            "this asnp was built without the feature `tools`, so it lacks sim, demo, number and top\n\
             use an asnp that has the default features, as from `make build` or `make deb`"
        ),
    }
}
