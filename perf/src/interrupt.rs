//! Turns Ctrl-C into an error, so that everything is taken down on the way out.

use std::sync::{
    Arc, LazyLock,
    atomic::{AtomicBool, Ordering},
};

use anyhow::{Result, ensure};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

static REQUESTED: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

/// Catches the signals that ask a program to end.
pub fn catch() -> Result<()> {
    for signal in [SIGHUP, SIGINT, SIGTERM] {
        signal_hook::flag::register(signal, REQUESTED.clone())?;
    }
    Ok(())
}

/// Whether one has arrived.
pub fn requested() -> bool {
    REQUESTED.load(Ordering::Relaxed)
}

/// Fails if one has arrived.
pub fn check() -> Result<()> {
    ensure!(!requested(), "interrupted");
    Ok(())
}

/// Like [`asnp_lab::wait_for`], but it gives up at an interrupt.
pub fn wait_for<T>(
    what: &str,
    timeout: std::time::Duration,
    mut attempt: impl FnMut() -> Result<T>,
) -> Result<T> {
    asnp_lab::wait_for(what, timeout, || if requested() { Ok(None) } else { attempt().map(Some) })?
        .ok_or_else(|| anyhow::anyhow!("interrupted"))
}
