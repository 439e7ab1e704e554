//! Hop counts to other nodes, learnt from their passing packets and shared by all workers.

use std::{
    sync::atomic::{AtomicU64, Ordering::Relaxed},
    time::Duration,
};

use asnp_wire::NodeId;

use crate::Instant;

/// Entries that may hold a given node. A newcomer replaces the oldest.
const WAYS: usize = 8;
/// Times are kept in ticks of 2^26 ns, about 67 ms, and wrap after 13 days.
const TICK_BITS: u32 = 26;
const TICK_MASK: u64 = (1 << 24) - 1;
/// Ticks for which a short distance outweighs copies that came a longer way.
const SHORTEST_HOLDS: u64 = 4;

/// A distance and how old it is.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Distance {
    pub hops: u8,
    pub age: Duration,
}

/// Each entry is one word: the node, its distance, and the tick at which that was learnt.
pub(crate) struct Distances(Box<[AtomicU64]>);

fn tick(now: Instant) -> u64 {
    now.0 >> TICK_BITS & TICK_MASK
}

#[inline]
fn age(entry: u64, now: Instant) -> u64 {
    // Another worker's clock may be a tick ahead of ours.
    ((tick(now) + 1).wrapping_sub(entry) & TICK_MASK).saturating_sub(1)
}

impl Distances {
    pub fn new(nodes: u32) -> Self {
        Self(super::zeroed((4 * nodes as usize).next_power_of_two().max(WAYS)))
    }

    #[inline]
    fn ways(&self, node: NodeId) -> &[AtomicU64] {
        &self.0[(asnp_maps::home_slot(node.0) * WAYS) & (self.0.len() - 1)..][..WAYS]
    }

    #[inline]
    fn find(&self, node: NodeId) -> Option<(&AtomicU64, u64)> {
        let mut entries = self.ways(node).iter().map(|way| (way, way.load(Relaxed)));
        entries.find(|&(_, entry)| entry >> 32 == u64::from(node.0) && entry != 0)
    }

    #[inline]
    pub fn learn(&self, node: NodeId, hops: u8, now: Instant) {
        let new = u64::from(node.0) << 32 | u64::from(hops) << 24 | tick(now);
        match self.find(node) {
            Some((_, old)) if old == new => {}
            Some((_, old)) if ((old >> 24) as u8) < hops && age(old, now) <= SHORTEST_HOLDS => {}
            Some((way, _)) => way.store(new, Relaxed),
            None => self.replace_oldest(node, new, now),
        }
    }

    #[cold]
    fn replace_oldest(&self, node: NodeId, new: u64, now: Instant) {
        let staleness = |way: &&AtomicU64| match way.load(Relaxed) {
            0 => u64::MAX,
            entry => age(entry, now),
        };
        if let Some(way) = self.ways(node).iter().rev().max_by_key(staleness) {
            way.store(new, Relaxed);
        }
    }

    /// The distance to `node`, unless it is older than `max_age`.
    #[inline]
    pub fn get(&self, node: NodeId, now: Instant, max_age: Duration) -> Option<Distance> {
        let (_, entry) = self.find(node)?;
        let age = Duration::from_nanos(age(entry, now) << TICK_BITS);
        (age <= max_age).then_some(Distance { hops: (entry >> 24) as u8, age })
    }

    /// Clears old entries, so that none lives until its tick comes round again.
    pub fn sweep(&self, now: Instant, max_age: Duration) {
        for way in &self.0 {
            let entry = way.load(Relaxed);
            if entry != 0 && Duration::from_nanos(age(entry, now) << TICK_BITS) > max_age {
                // A failure means that a worker has just renewed it.
                let _ = way.compare_exchange(entry, 0, Relaxed, Relaxed);
            }
        }
    }
}
