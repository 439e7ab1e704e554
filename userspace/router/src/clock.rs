//! The one clock that all threads give to the core.

use asnp_core::Instant;
use nix::time::{ClockId, clock_gettime};

#[inline]
pub fn now() -> Instant {
    let time = clock_gettime(ClockId::CLOCK_MONOTONIC).expect("Linux has a monotonic clock");
    Instant(time.tv_sec() as u64 * 1_000_000_000 + time.tv_nsec() as u64)
}
