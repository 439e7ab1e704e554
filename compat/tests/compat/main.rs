//! What the released `asnp` does, this one must do too. `make compat` runs these tests.
//!
//! They know each release only as a binary, and learn what was promised from the released binary and its manual.

mod flags;
mod mixed;
mod release;
mod reports;
mod shape;
mod stored;
mod tour;

use std::time::Duration;

const PATIENCE: Duration = Duration::from_secs(30);

/// Small rings and quick timers, which a busy host does not turn into lost links.
const BRISK: &str = "
    ring_size = 256
    link = { heartbeat_interval = '100ms', missed_heartbeats = 100, probe_timeout = '1min' }
    link_state.interval = '100ms'
    exfil.wave_interval = '200ms'";

/// Fails with all of `faults` at once, so that one run shows the whole damage.
#[track_caller]
fn assert_none(faults: Vec<String>) {
    assert!(faults.is_empty(), "the release is no longer matched:\n{}", faults.join("\n"));
}
