//! From start to stop, with the reloads in between.

use asnp_core::seal::Keyring;
use nix::sys::{
    signal::{SigSet, Signal},
    signalfd::{SfdFlags, SignalFd},
};

use super::{Daemon, notify};
use crate::{
    Error,
    config::{self, Config},
};

/// What a signal asks for.
pub enum Order {
    Stop,
    Reload,
}

pub struct Signals(pub SignalFd);

impl Signals {
    /// Call this before any thread starts, so that all of them block the signals.
    fn catch() -> Result<Self, Error> {
        let caught: SigSet = [Signal::SIGTERM, Signal::SIGINT, Signal::SIGHUP].into_iter().collect();
        caught.thread_block().map_err(Error::system("block signals"))?;
        let signals = SignalFd::with_flags(&caught, SfdFlags::SFD_NONBLOCK | SfdFlags::SFD_CLOEXEC);
        signals.map(Self).map_err(Error::system("watch for signals"))
    }

    /// Takes all that are pending. Stopping wins.
    pub fn take(&self) -> Option<Order> {
        let mut order = None;
        while let Ok(Some(signal)) = self.0.read_signal() {
            if signal.ssi_signo != Signal::SIGHUP as u32 {
                return Some(Order::Stop);
            }
            order = Some(Order::Reload);
        }
        order
    }
}

/// Counts of reloads, which outlive the data plane.
#[derive(Clone, Copy, Default)]
pub struct Reloads {
    pub ok: u64,
    pub failed: u64,
}

/// Runs a router until SIGTERM or SIGINT. However it ends, the host is left as it was.
///
/// SIGHUP reads the key file again. The calling thread loses the capabilities that a router does not need.
pub fn run(config: Config) -> Result<(), Error> {
    run_reloading(config.clone(), || Ok(config.clone()))
}

/// Like [`run`], and on SIGHUP changes to the configuration that `resolve` returns.
pub fn run_reloading(
    config: Config,
    mut resolve: impl FnMut() -> Result<Config, config::Error>,
) -> Result<(), Error> {
    let signals = Signals::catch()?;
    let keyring = config.keyring()?;
    let mut daemon = Daemon::start(config, keyring, &signals)?;
    if let Err(error) = daemon.config.keyring() {
        tracing::warn!("reloads will fail until the router's user owns the key file: {error}");
    }
    notify::ready("running");

    while let Order::Reload = daemon.serve(&signals)? {
        notify::reloading();
        let mut reloads = daemon.reloads;
        let outcome;
        (daemon, outcome) = match read(&mut resolve, &daemon.config) {
            Ok((config, keyring)) => reload(daemon, config, keyring, &signals)?,
            Err(error) => (daemon, Err(error)),
        };
        match outcome {
            Ok(()) => {
                reloads.ok += 1;
                tracing::info!("reloaded");
                notify::ready("running");
            }
            Err(error) => {
                reloads.failed += 1;
                tracing::error!("cannot reload, so the old configuration stays: {error}");
                notify::ready("running the old configuration: the last reload failed");
            }
        }
        daemon.reloads = reloads;
    }
    tracing::info!("stopping");
    notify::stopping();
    daemon.stop();
    Ok(())
}

fn read(
    resolve: impl FnOnce() -> Result<Config, config::Error>,
    old: &Config,
) -> Result<(Config, Keyring), Error> {
    let mut config = resolve()?;
    config.validate()?;
    let keyring = config.keyring()?;
    if (config.log_level, config.log_format) != (old.log_level, old.log_format) {
        tracing::warn!("`log_level` and `log_format` change only when the process is restarted");
        (config.log_level, config.log_format) = (old.log_level, old.log_format);
    }
    Ok((config, keyring))
}

/// The daemon to go on with, and whether it has the new configuration. Fails if neither will start.
fn reload(
    mut daemon: Daemon,
    config: Config,
    keyring: Keyring,
    signals: &Signals,
) -> Result<(Daemon, Result<(), Error>), Error> {
    if daemon.can_apply(&config) {
        let outcome = daemon.apply(config, keyring);
        return Ok((daemon, outcome));
    }
    if let Err(error) = daemon.rehearse_restart(&config) {
        return Ok((daemon, Err(error)));
    }
    tracing::info!("restarting the data plane for the new configuration");
    let (old_config, old_keyring) = (daemon.config.clone(), daemon.keyring.clone());
    daemon.stop();
    match Daemon::start(config, keyring, signals) {
        Ok(daemon) => Ok((daemon, Ok(()))),
        Err(error) => {
            let old = Daemon::start(old_config, old_keyring, signals);
            Ok((old.inspect_err(|_| tracing::error!("cannot reload, nor go back: {error}"))?, Err(error)))
        }
    }
}
