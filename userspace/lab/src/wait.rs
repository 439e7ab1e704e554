//! Waiting on conditions.

use std::{
    io, thread,
    time::{Duration, Instant},
};

use anyhow::Result;

/// Polls until `condition` holds, and returns how long that took.
pub fn wait_until(what: &str, timeout: Duration, mut condition: impl FnMut() -> bool) -> Result<Duration> {
    let start = Instant::now();
    wait_for(what, timeout, || {
        condition().then_some(()).ok_or_else(|| anyhow::anyhow!("it is still not so"))
    })?;
    Ok(start.elapsed())
}

/// Repeats `attempt` until it succeeds. On a timeout, its last error is the cause.
pub fn wait_for<T>(what: &str, timeout: Duration, mut attempt: impl FnMut() -> Result<T>) -> Result<T> {
    let start = Instant::now();
    loop {
        match attempt() {
            Ok(value) => return Ok(value),
            Err(error) if start.elapsed() >= timeout => {
                return Err(error.context(format!("waited {timeout:?} for {what}")));
            }
            // Quick events are seen quickly, and slow ones leave the processor to the routers.
            Err(_) => thread::sleep(
                (start.elapsed() / 10).clamp(Duration::from_millis(1), Duration::from_millis(50)),
            ),
        }
    }
}

/// Repeats `call` while a signal interrupts it.
///
/// The kernel never restarts a read that has a timeout, and the end of any test's child can wake any thread.
pub fn uninterrupted<T>(mut call: impl FnMut() -> io::Result<T>) -> io::Result<T> {
    loop {
        match call() {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            outcome => return outcome,
        }
    }
}
