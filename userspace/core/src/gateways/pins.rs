//! Keeps each flow on the gateway that it began with, because that is where its NAT state is.

use std::{
    hash::BuildHasher,
    sync::atomic::{AtomicU64, Ordering::Relaxed},
};

use asnp_wire::NodeId;

use crate::{Instant, ip::Flow};

/// Entries that may hold a given flow. A new flow replaces the one that has been idle longest.
const WAYS: usize = 8;
/// Times are kept in ticks of 2^33 ns, about 8.6 s.
const TICK_BITS: u32 = 33;
/// Idle ticks after which a flow is over: about two hours, when TCP's keepalive would have spoken.
const LIFETIME: u16 = 900;

/// Each entry is one word: the gateway, 16 bits of the flow's hash, and the tick of its last packet.
pub(crate) struct Pins {
    entries: Box<[AtomicU64]>,
    hasher: foldhash::quality::FixedState,
}

impl Pins {
    pub fn new(flows: u32, seed: u64) -> Self {
        let entries = crate::forward::zeroed((flows as usize).next_power_of_two().max(WAYS));
        Self { entries, hasher: foldhash::quality::FixedState::with_seed(seed) }
    }

    /// The flow's own gateway while that is among `usable`, and otherwise the first of them.
    pub fn choose(&self, now: Instant, flow: &Flow, usable: &[NodeId]) -> NodeId {
        let hash = self.hasher.hash_one(flow.identity());
        let (sets, mark, tick) =
            (self.entries.as_chunks::<WAYS>().0, (hash >> 48) as u16, (now.0 >> TICK_BITS) as u16);
        let ways = &sets[hash as usize & (sets.len() - 1)];
        // Another worker's clock may be a tick ahead of ours.
        let idle =
            |entry: u64| if entry == 0 { u16::MAX } else { tick.wrapping_add(1).wrapping_sub(entry as u16) };

        let entries = ways.iter().map(|way| (way, way.load(Relaxed)));
        let found =
            entries.clone().find(|&(_, entry)| (entry >> 16) as u16 == mark && idle(entry) <= LIFETIME);
        let pinned =
            found.map(|(_, entry)| NodeId((entry >> 32) as u32)).filter(|node| usable.contains(node));
        let gateway = pinned.unwrap_or(usable[0]);
        let new = u64::from(gateway.0) << 32 | u64::from(mark) << 16 | u64::from(tick);
        if let Some((way, old)) = found.or_else(|| entries.max_by_key(|&(_, entry)| idle(entry)))
            && old != new
        {
            way.store(new, Relaxed);
        }
        gateway
    }
}
