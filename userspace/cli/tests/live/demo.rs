//! `asnp demo`, run as a user runs it.

use std::{fs, path::Path, process::Command, time::Duration};

use asnp_lab::{Process, Signal, TestResult, wait_for};
use tempfile::TempDir;

use crate::support::ASNP;

const PATIENCE: Duration = Duration::from_secs(120);

struct Demo {
    process: Process,
    /// Its temporary directory, where our log is the only file that should last.
    directory: TempDir,
}

impl Demo {
    fn start(args: &[&str]) -> TestResult<Self> {
        let directory = tempfile::tempdir()?;
        let mut command = Command::new(ASNP);
        command.arg("demo").args(args).env("TMPDIR", directory.path());
        Ok(Self { process: Process::spawn(&mut command, directory.path().join("log"))?, directory })
    }

    /// Waits until it prints `text`, and returns the rest of that line.
    fn wait_for(&mut self, text: &str) -> TestResult<String> {
        Ok(wait_for(text, PATIENCE, || {
            let (ended, log) = (self.process.exit_status(), self.process.log());
            let rest = log.split_once(text).and_then(|(_, rest)| rest.split_once('\n'));
            assert!(rest.is_some() || ended.is_none(), "the demo ended without printing {text:?}:\n{log}");
            rest.map(|(rest, _)| rest.trim().to_owned()).ok_or_else(|| anyhow::anyhow!(log.clone()))
        })?)
    }

    /// Waits for its end, checks that it left nothing, and returns whether it succeeded.
    fn end(&mut self) -> TestResult<bool> {
        let status = self.process.wait(PATIENCE)?;
        let prefix = format!("asnp-{}-", self.process.pid());
        for entry in fs::read_dir("/run/netns")? {
            let name = entry?.file_name();
            assert!(!name.to_string_lossy().starts_with(&prefix), "{name:?} is left behind");
        }
        assert_eq!(fs::read_dir(self.directory.path())?.count(), 1, "files are left behind");
        Ok(status.success())
    }
}

#[test]
fn the_demo_heals_a_cut_and_ends_by_itself() -> TestResult {
    let mut demo = Demo::start(&[])?;
    assert!(demo.end()?, "{}", demo.process.log());
    assert_eq!(demo.process.log().matches("intact after").count(), 2);
    assert_ne!(demo.wait_for("   route")?, demo.wait_for("new route")?);
    assert!(demo.wait_for("   packets")?.ends_with(" 0 duplicated"));
    Ok(())
}

#[test]
fn a_kept_mesh_answers_until_ctrl_c() -> TestResult {
    let mut demo = Demo::start(&["--keep"])?;
    let socket = demo.wait_for("export ASNP_CONTROL=")?;
    let status = Command::new(ASNP).arg("status").env("ASNP_CONTROL", &socket).output()?;
    assert!(status.status.success(), "{status:?}");
    demo.process.signal(Signal::SIGINT)?;
    assert!(demo.end()?, "{}", demo.process.log());
    assert!(!Path::new(&socket).exists());
    Ok(())
}

#[test]
fn a_demo_that_is_stopped_midway_cleans_up() -> TestResult {
    let mut demo = Demo::start(&[])?;
    demo.wait_for("Pinging")?;
    demo.process.signal(Signal::SIGTERM)?;
    assert!(!demo.end()?);
    demo.wait_for("the demo was interrupted")?;
    Ok(())
}

#[test]
fn a_missing_tool_is_named_with_its_package() -> TestResult {
    let empty = tempfile::tempdir()?;
    let output = Command::new(ASNP).arg("demo").env("PATH", empty.path()).output()?;
    assert!(!output.status.success());
    assert!(String::from_utf8(output.stderr)?.contains("the demo needs `ip`: install iproute2"));
    Ok(())
}
