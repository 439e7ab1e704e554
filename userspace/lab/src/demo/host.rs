//! What the demo needs of the machine, and how it is told to stop.

use std::{
    process::Command,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    thread,
    time::Duration,
};

use anyhow::{Result, anyhow, ensure};
use nix::unistd::geteuid;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

use crate::{tool, wait_for};

pub(super) fn check() -> Result<()> {
    ensure!(geteuid().is_root(), "the demo makes network namespaces, which takes root: run it with sudo");
    for (program, flag, package) in [("ip", "-Version", "iproute2"), ("nft", "--version", "nftables")] {
        tool::run(Command::new(program).arg(flag), "")
            .map_err(|error| anyhow!("the demo needs `{program}`: install {package} ({error:#})"))?;
    }
    Ok(())
}

/// Turns Ctrl-C and its kin into an error, so that destructors remove the mesh.
pub(super) struct Interrupt(Arc<AtomicBool>);

impl Interrupt {
    pub fn catch() -> Result<Self> {
        let raised = Arc::new(AtomicBool::new(false));
        for signal in [SIGINT, SIGTERM, SIGHUP] {
            signal_hook::flag::register(signal, raised.clone())?;
        }
        Ok(Self(raised))
    }

    pub fn check(&self) -> Result<()> {
        ensure!(!self.0.load(Ordering::Relaxed), "the demo was interrupted");
        Ok(())
    }

    /// Like [`wait_for`], but gives up when interrupted.
    pub fn retry<T>(
        &self,
        what: &str,
        timeout: Duration,
        mut attempt: impl FnMut() -> Result<T>,
    ) -> Result<T> {
        wait_for(what, timeout, || match self.check() {
            Ok(()) => attempt().map(Ok),
            Err(interrupted) => Ok(Err(interrupted)),
        })?
    }

    pub fn wait(&self) {
        while self.check().is_ok() {
            thread::sleep(Duration::from_millis(50));
        }
    }
}
