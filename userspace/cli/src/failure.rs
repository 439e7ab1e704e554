//! Errors, as a line for the cause and a line for the cure.

use std::process::ExitCode;

use clap::error::ErrorKind;

use crate::output::{ReaderGone, escape, note};

const USAGE: u8 = 2;

pub fn report(error: &anyhow::Error) -> ExitCode {
    if error.is::<ReaderGone>() {
        return ExitCode::SUCCESS;
    }
    // Some errors already quote their source.
    let message = error.chain().skip(1).map(ToString::to_string).fold(error.to_string(), |message, cause| {
        if message.contains(&cause) { message } else { format!("{message}: {cause}") }
    });
    note(&format!("error: {}", message.lines().map(escape).collect::<Vec<_>>().join("\n")));
    ExitCode::FAILURE
}

/// Reports a bad command line, or prints the help or version that was asked for.
pub fn report_usage(error: &clap::Error) -> ExitCode {
    if error.use_stderr() && error.kind() != ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand {
        note(&condense(error));
    } else {
        let _ = error.print();
    }
    if error.use_stderr() { ExitCode::from(USAGE) } else { ExitCode::SUCCESS }
}

/// Keeps the complaint and the first tip from clap's several paragraphs.
pub fn condense(error: &clap::Error) -> String {
    let text = error.to_string();
    let complaint: Vec<_> = text.lines().map(str::trim).take_while(|line| !line.is_empty()).collect();
    let tip = text.lines().map(str::trim).find(|line| line.starts_with("tip:"));
    format!(
        "{}\n{}",
        escape(&complaint.join(" ")),
        escape(tip.unwrap_or("add --help to see what is accepted"))
    )
}
