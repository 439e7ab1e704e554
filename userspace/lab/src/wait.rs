//! Waiting on conditions.

use std::{
    thread,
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
