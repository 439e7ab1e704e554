//! Running system tools to their end.

use std::{
    io::Write,
    os::unix::process::CommandExt,
    process::{Command, Stdio},
    thread,
};

use anyhow::{Context, Result, ensure};

/// Feeds `input` to `command` and returns what it prints. A failure carries its complaint.
pub(crate) fn run(command: &mut Command, input: &str) -> Result<String> {
    // Outside our process group, Ctrl-C cannot stop a tool halfway through a change or a cleanup.
    command.process_group(0).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = command.spawn().with_context(|| format!("cannot run {:?}", command.get_program()))?;
    let mut stdin = child.stdin.take().context("the tool has no input")?;
    let output = thread::scope(|scope| {
        // A tool that stops reading has failed, and says why below.
        scope.spawn(move || stdin.write_all(input.as_bytes()));
        child.wait_with_output()
    })?;
    let complaint = String::from_utf8_lossy(&output.stderr);
    ensure!(
        output.status.success(),
        "`{}` ended with {}: {}",
        show(command),
        output.status,
        complaint.trim()
    );
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}

fn show(command: &Command) -> String {
    let words = [command.get_program()].into_iter().chain(command.get_args());
    words.map(|word| word.to_string_lossy().escape_debug().to_string()).collect::<Vec<_>>().join(" ")
}

/// Refuses a name that a tool could read as anything but one word.
pub(crate) fn check_name(kind: &str, name: &str, max_len: usize) -> Result<()> {
    let plain = name.starts_with(|c: char| c.is_ascii_alphanumeric())
        && name.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c));
    ensure!(
        plain && name.len() <= max_len,
        "{name:?} cannot name {kind}: use 1 to {max_len} letters and digits, with `-`, `_` or `.` after the first"
    );
    Ok(())
}
