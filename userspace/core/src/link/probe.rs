//! Quick checks of a link that carries traffic, or whose heartbeats are overdue.

use std::time::Duration;

use crate::{Instant, config};

/// Unanswered probes are repeated this many times faster, so that loss is soon told from failure.
const RETRY_SPEEDUP: u32 = 4;
/// The chance that is accepted of taking a run of lost probes for a failure.
const FALSE_ALARM: f64 = 1e-6;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Prober {
    last_sent: Instant,
    /// When the first unanswered probe left, and how many have.
    unanswered: Option<(Instant, u32)>,
}

impl Prober {
    pub fn next_due(&self, interval: Duration) -> Instant {
        self.last_sent + if self.unanswered.is_some() { interval / RETRY_SPEEDUP } else { interval }
    }

    pub fn sent(&mut self, now: Instant) {
        self.last_sent = now;
        self.unanswered.get_or_insert((now, 0)).1 += 1;
    }

    pub fn reset(&mut self) {
        self.unanswered = None;
    }

    pub fn is_waiting(&self) -> bool {
        self.unanswered.is_some()
    }

    /// Whether the silence is too long to be loss, on a link where `round_trip` of probes are answered.
    ///
    /// Probes are counted as well as time, so that a stall of our own is not blamed on the neighbour.
    pub fn has_failed(&self, now: Instant, config: &config::Link, round_trip: f64) -> bool {
        let needed = (FALSE_ALARM.ln() / (1.0 - round_trip).ln()).clamp(4.0, 200.0);
        self.unanswered
            .is_some_and(|(since, count)| now - since >= config.probe_timeout && f64::from(count) >= needed)
    }
}
