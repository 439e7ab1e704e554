//! Programs that run in the background.

use std::{
    fs::{self, File},
    os::unix::process::CommandExt,
    path::{Path, PathBuf},
    process::{Child, Command, ExitStatus, Stdio},
    time::Duration,
};

use anyhow::{Context, Result, ensure};
use nix::{
    sys::signal::{Signal, kill},
    time::clock_getcpuclockid,
    unistd::Pid,
};

use crate::{janitor, wait_for};

/// How long a program may take to obey a signal.
const PATIENCE: Duration = Duration::from_secs(10);

/// A running program, killed on drop. It has its own process group, so Ctrl-C does not reach it.
#[derive(Debug)]
pub struct Process {
    child: Child,
    log: PathBuf,
}

impl Process {
    /// Starts `command`, usually from [`Namespace::command`](crate::Namespace::command), and appends
    /// both of its outputs to `log`.
    pub fn spawn(command: &mut Command, log: impl AsRef<Path>) -> Result<Self> {
        let log = log.as_ref().to_owned();
        let file = File::options().create(true).append(true).open(&log);
        let file = file.with_context(|| format!("cannot write {}", log.display()))?;
        command.process_group(0).stdin(Stdio::null()).stdout(file.try_clone()?).stderr(file);
        let child = command.spawn().with_context(|| format!("cannot run {:?}", command.get_program()))?;
        janitor::watch_process(child.id());
        Ok(Self { child, log })
    }

    /// The program's process id.
    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    /// How the program ended, if it has.
    pub fn exit_status(&mut self) -> Option<ExitStatus> {
        self.child.try_wait().ok().flatten()
    }

    /// Sends a signal, unless the program has ended and its id may be another's.
    pub fn signal(&mut self, signal: Signal) -> Result<()> {
        if self.exit_status().is_none() {
            kill(Pid::from_raw(self.pid().cast_signed()), signal)?;
        }
        Ok(())
    }

    /// Waits for the program to end.
    pub fn wait(&mut self, timeout: Duration) -> Result<ExitStatus> {
        let what = format!("process {} to end", self.pid());
        wait_for(&what, timeout, || self.exit_status().context("it is still running"))
    }

    /// Sends SIGTERM and waits.
    pub fn stop(&mut self) -> Result<ExitStatus> {
        self.signal(Signal::SIGTERM)?;
        self.wait(PATIENCE)
    }

    /// Sends SIGKILL and waits.
    pub fn kill(&mut self) -> Result<ExitStatus> {
        self.child.kill()?;
        Ok(self.child.wait()?)
    }

    /// Everything in the log file.
    pub fn log(&self) -> String {
        read_log(&self.log)
    }

    /// Processor time used by all threads, in user space and in the kernel.
    pub fn cpu_time(&self) -> Result<Duration> {
        // Unlike /proc/PID/stat, this clock is not rounded to ticks, each 1% of a second.
        Ok(clock_getcpuclockid(Pid::from_raw(self.pid().cast_signed()))?.now()?.into())
    }

    /// Resident memory, in bytes.
    pub fn rss(&self) -> Result<u64> {
        let status = fs::read_to_string(format!("/proc/{}/status", self.pid())).unwrap_or_default();
        let line = status.lines().find_map(|line| line.strip_prefix("VmRSS:"));
        let kib = line.with_context(|| format!("process {} has ended", self.pid()))?;
        Ok(kib.trim_end_matches("kB").trim().parse::<u64>()? * 1024)
    }

    /// How many descriptors are open.
    pub fn descriptors(&self) -> Result<usize> {
        let count = fs::read_dir(format!("/proc/{}/fd", self.pid())).map_or(0, Iterator::count);
        ensure!(count > 0, "process {} has ended", self.pid());
        Ok(count)
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.kill();
    }
}

/// A log's text. One that was never written is empty.
pub(crate) fn read_log(path: &Path) -> String {
    String::from_utf8_lossy(&fs::read(path).unwrap_or_default()).into_owned()
}
