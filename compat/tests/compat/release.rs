//! The two binaries.

use std::{env, path::PathBuf, process::Command};

use anyhow::{Context, Result, ensure};
use asnp_lab::Router;
use serde_json::Value;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Release {
    Old,
    New,
}

impl Release {
    pub fn binary(self) -> PathBuf {
        match self {
            Self::Old => given("ASNP_RELEASED").join("asnp"),
            Self::New => given("ASNP_NEW"),
        }
    }

    pub fn command(self, args: &[&str]) -> Command {
        let mut command = Command::new(self.binary());
        command.args(args).env("NO_COLOR", "1");
        command
    }

    /// This release's command, aimed at a router of either release.
    pub fn at(self, router: &Router, line: &str) -> Command {
        let mut command = router.namespace().command(self.binary());
        command.args(line.split(' ')).env("ASNP_CONTROL", router.control_socket()).env("NO_COLOR", "1");
        command
    }
}

/// A file of the released commit.
pub fn released_file(path: &str) -> PathBuf {
    given("ASNP_RELEASED").join("source").join(path)
}

fn given(variable: &str) -> PathBuf {
    env::var_os(variable).unwrap_or_else(|| panic!("{variable} is not set: run `make compat`")).into()
}

/// What a command prints. A failure carries its complaint.
pub fn text(command: &mut Command) -> Result<String> {
    let output = command.output().with_context(|| format!("cannot run {command:?}"))?;
    ensure!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr).trim());
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}

pub fn json(command: &mut Command) -> Result<Value> {
    serde_json::from_str(&text(command)?).with_context(|| format!("{command:?} printed no JSON"))
}
