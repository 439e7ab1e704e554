//! Getting GEMs out: at once, with the next heartbeat, or as a whole table for a newcomer.

use std::{collections::BTreeMap, time::Duration};

use asnp_wire::{Gem, Message, NodeId, Quality};

use super::{Share, gradient};
use crate::{
    Instant, Shared,
    link::{GOOD, Link, Slot},
    routing::Context,
};

/// The longest that an urgent GEM waits, to share a frame and to avoid colliding with other relays.
const JITTER: Duration = Duration::from_millis(5);
/// Time between bursts, and between the repeats of a GEM.
const PACE: Duration = Duration::from_millis(20);
/// The most frames in a burst.
const BURST: usize = 8;

/// Destinations to announce, each with how many times. The GEM is made when it leaves, so it is current.
type Queue = BTreeMap<NodeId, u8>;

pub(super) struct Announcer {
    urgent: Queue,
    background: Queue,
    /// Neighbours that are being sent the whole table, and the destination that each is to get next.
    newcomers: BTreeMap<Slot, NodeId>,
    pub due: Instant,
}

impl Default for Announcer {
    fn default() -> Self {
        Self {
            urgent: Queue::new(),
            background: Queue::new(),
            newcomers: BTreeMap::new(),
            due: Instant::NEVER,
        }
    }
}

/// Broadcasts are not retried, so over poor links a GEM is sent more than once.
fn repeats(link: &Link) -> u8 {
    let worst = link.up().map(|(_, neighbor)| neighbor.settled[1]).min().unwrap_or(Quality::PERFECT);
    1 + u8::from(worst < GOOD) + u8::from(worst < Quality::percent(60))
}

/// Appends `gem` to `payload` if it fits in `room`.
fn pack(payload: &mut Vec<u8>, gem: Gem, room: usize) -> bool {
    let fits = payload.len() + Gem::wire_len(&gem.profile) <= room;
    if fits {
        Message::Gem(gem).write(payload);
    }
    fits
}

impl Share {
    pub(super) fn announce(&mut self, cx: &Context<'_>, destination: NodeId, urgent: bool) {
        let announcer = &mut self.announcer;
        if urgent {
            announcer.background.remove(&destination);
            announcer.urgent.insert(destination, repeats(cx.link));
            self.send_soon(cx.now);
        } else if !announcer.urgent.contains_key(&destination) {
            announcer.background.insert(destination, repeats(cx.link));
        }
    }

    /// Sends the whole table to a neighbour that may know none of it.
    pub(super) fn welcome(&mut self, now: Instant, slot: Slot) {
        self.announcer.newcomers.insert(slot, NodeId::UNRESOLVED);
        self.send_soon(now);
    }

    fn send_soon(&mut self, now: Instant) {
        if self.announcer.due == Instant::NEVER {
            self.announcer.due = now + self.random.up_to(JITTER);
        }
    }

    fn gem(&mut self, shared: &Shared, destination: NodeId, urgent: bool) -> Gem {
        match self.gradients.get_mut(&destination) {
            Some(gradient) => gradient.announce(destination, urgent),
            None if destination == shared.identity.node => self.source.gem(shared, urgent),
            None => gradient::withdrawal(destination, urgent),
        }
    }

    /// Packs one frame from `queue`, and moves what is to be repeated to `again`.
    fn drain(
        &mut self,
        shared: &Shared,
        queue: &mut Queue,
        again: &mut Queue,
        urgent: bool,
        room: usize,
    ) -> Vec<u8> {
        let mut payload = Vec::new();
        while let Some(entry) = queue.first_entry() {
            if !pack(&mut payload, self.gem(shared, *entry.key(), urgent), room) {
                break;
            }
            if let (destination, times @ 2..) = entry.remove_entry() {
                again.insert(destination, times - 1);
            }
        }
        payload
    }

    pub(super) fn pack_background(&mut self, shared: &Shared, room: usize) -> Vec<u8> {
        let (mut queue, mut again) = (std::mem::take(&mut self.announcer.background), Queue::new());
        let payload = self.drain(shared, &mut queue, &mut again, false, room);
        if payload.is_empty() && !queue.is_empty() {
            // The neighbour list leaves no room for the first, so they get frames of their own.
            self.announcer.urgent.append(&mut queue);
            self.announcer.due = Instant::ZERO;
        }
        queue.append(&mut again);
        self.announcer.background = queue;
        payload
    }

    pub(super) fn send_burst(&mut self, cx: &mut Context<'_>) {
        let room = cx.link.room();
        let (mut queue, mut again) = (std::mem::take(&mut self.announcer.urgent), Queue::new());
        let mut frames = 0..BURST;
        while !queue.is_empty() && frames.next().is_some() {
            cx.link.broadcast(&self.drain(cx.shared, &mut queue, &mut again, true, room), cx.out);
        }
        queue.append(&mut again);
        self.announcer.urgent = queue;

        for _ in 0..BURST {
            let Some((slot, next)) = self.announcer.newcomers.pop_first() else { break };
            self.send_table_page(cx, slot, next, room);
        }
        let idle = self.announcer.urgent.is_empty() && self.announcer.newcomers.is_empty();
        self.announcer.due = if idle { Instant::NEVER } else { cx.now + PACE };
    }

    fn send_table_page(&mut self, cx: &mut Context<'_>, slot: Slot, next: NodeId, room: usize) {
        let Some(newcomer) = cx.link.get(slot).filter(|neighbor| neighbor.is_up()) else { return };
        let mut payload = Vec::new();
        if next == NodeId::UNRESOLVED {
            pack(&mut payload, self.source.gem(cx.shared, true), room);
        }
        for (&destination, gradient) in self.gradients.range_mut(next..) {
            let useful = destination != newcomer.node && gradient.path().is_some_and(|path| path.via != slot);
            if useful && !pack(&mut payload, gradient.announce(destination, true), room) {
                self.announcer.newcomers.insert(slot, destination);
                break;
            }
        }
        cx.link.unicast(slot, &payload, cx.out);
    }
}
