//! Numbered datagrams, and the account of their arrival.

use std::time::{Duration, Instant};

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

/// What became of a [`Flow`](crate::Flow) at one receiver.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct FlowReport {
    /// Datagrams sent, including any that the sender's kernel refused for want of a route.
    pub sent: u64,
    /// Different datagrams that arrived intact.
    pub received: u64,
    /// Those that did not. While the flow runs, this includes any still on their way.
    pub lost: u64,
    /// Further copies.
    pub duplicated: u64,
    /// Arrivals that are not what was sent, yet passed the UDP checksum.
    pub corrupt: u64,
    /// First copies that came after a later datagram.
    pub reordered: u64,
    /// The longest time without a new datagram, from the first send to the last.
    pub longest_gap: Duration,
}

impl FlowReport {
    /// Whether something was sent, and all of it arrived intact and once.
    pub fn is_exactly_once(&self) -> bool {
        self.sent > 0 && (self.lost, self.duplicated, self.corrupt) == (0, 0, 0)
    }
}

/// What became of one datagram of a [`Flow`](crate::Flow).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Fate {
    /// When it was to be sent. A sender that is short of processor time sends it later.
    pub due: Instant,
    /// Whether it arrived intact.
    pub arrived: bool,
}

/// Fills a datagram of at least eight bytes with its number and bytes that follow from it.
pub(super) fn stamp(datagram: &mut [u8], number: u32) {
    let (head, body) = datagram.split_at_mut(4);
    head.copy_from_slice(&number.to_be_bytes());
    Xoshiro256PlusPlus::seed_from_u64(number.into()).fill_bytes(body);
}

#[derive(Debug)]
pub(super) struct Ledger {
    report: FlowReport,
    /// A bit for each number.
    seen: Vec<u64>,
    highest: u32,
    last_arrival: Instant,
    expected: Vec<u8>,
}

impl Ledger {
    pub fn new(size: usize, start: Instant) -> Self {
        let report = FlowReport::default();
        Self { report, seen: Vec::new(), highest: 0, last_arrival: start, expected: vec![0; size] }
    }

    pub fn record(&mut self, datagram: &[u8], now: Instant) {
        let number = datagram.first_chunk().map_or(0, |head| u32::from_be_bytes(*head));
        stamp(&mut self.expected, number);
        if datagram != self.expected {
            self.report.corrupt += 1;
            return;
        }
        let (word, bit) = (number as usize / 64, 1 << (number % 64));
        self.seen.resize(self.seen.len().max(word + 1), 0);
        if self.seen[word] & bit != 0 {
            self.report.duplicated += 1;
            return;
        }
        self.seen[word] |= bit;
        self.report.received += 1;
        self.report.reordered += u64::from(number < self.highest);
        self.report.longest_gap = self.report.longest_gap.max(now - self.last_arrival);
        (self.highest, self.last_arrival) = (self.highest.max(number), now);
    }

    pub fn has(&self, number: u32) -> bool {
        self.seen.get(number as usize / 64).is_some_and(|word| word & 1 << (number % 64) != 0)
    }

    pub fn report(&self, sent: u64, last_sent: Instant) -> FlowReport {
        // An outage that never ended is a gap too.
        let longest_gap = self.report.longest_gap.max(last_sent.saturating_duration_since(self.last_arrival));
        FlowReport { sent, lost: sent.saturating_sub(self.report.received), longest_gap, ..self.report }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_kind_of_mishap_is_counted() {
        let start = Instant::now();
        let at = |ms| start + Duration::from_millis(ms);
        let (mut ledger, mut datagram) = (Ledger::new(32, start), [0; 32]);
        for (number, ms) in [(0, 10), (2, 20), (1, 30), (2, 200), (70, 330)] {
            stamp(&mut datagram, number);
            ledger.record(&datagram, at(ms));
        }
        ledger.record(&datagram[..31], at(340));
        datagram[31] ^= 1;
        ledger.record(&datagram, at(350));

        let longest_gap = Duration::from_millis(300);
        assert_eq!(
            ledger.report(71, at(400)),
            FlowReport {
                sent: 71,
                received: 4,
                lost: 67,
                duplicated: 1,
                corrupt: 2,
                reordered: 1,
                longest_gap
            }
        );
        assert_eq!(ledger.report(71, at(1330)).longest_gap, Duration::from_secs(1));
        assert_eq!((0..200).filter(|&number| ledger.has(number)).collect::<Vec<_>>(), [0, 1, 2, 70]);
    }
}
