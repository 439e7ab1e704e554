//! Braided forwarding: each packet names the next hops that are to relay it.

use std::sync::atomic::Ordering::Relaxed;

use asnp_maps::{MAX_NEXT_HOPS, Route};
use asnp_wire::{Mac, Mode};

use super::{Engine, Frame, Outcome, Sink, count_hop, gradient::address, links::Hop};
use crate::{DropReason, PortId, PortSet};

impl Engine {
    #[inline(always)]
    pub(super) fn receive_braided(
        &mut self,
        port: PortId,
        mut frame: Frame<'_>,
        sink: &mut impl Sink,
    ) -> Outcome {
        if frame.header().destination() == self.node {
            self.admit(frame.header())?;
            return self.deliver(frame, sink);
        }
        // Before the packet is marked as seen, since a later copy may name this node.
        if !frame.next_hops_mut().ok_or(DropReason::Malformed)?.contains(&self.node.0.to_be_bytes()) {
            return Err(DropReason::OffPath);
        }
        let header = frame.header_mut();
        self.admit(header)?;
        count_hop(header)?;
        if header.mode == Mode::FORK {
            header.mode = Mode::GRADIENT;
            return self.follow_gradient(port, frame, sink);
        }
        match self.route(header.destination(), sink) {
            Some(route) if route.hops <= header.ttl => self.braid(frame, &route, sink),
            // Throttling: this strand could not arrive in time.
            Some(_) => Err(DropReason::OffPath),
            None => self.lose_the_way(port, frame, sink),
        }
    }

    /// Names the best next hops in the frame and sends it once on each of their ports.
    #[inline(always)]
    pub(super) fn braid(&mut self, mut frame: Frame<'_>, route: &Route, sink: &mut impl Sink) -> Outcome {
        let (sender, origin, len) = (frame.header().sender(), frame.header().origin(), frame.bytes().len());
        let list = frame.next_hops_mut().ok_or(DropReason::Malformed)?;
        let takes = |next: &Hop| len <= next.max_len.into() && next.node != origin && next.link[0] != sender;
        let mut candidates = route.next_hops().iter().filter(|&&slot| takes(self.links.hop(slot)));
        let (mut chosen, mut slots) = (0, [0; MAX_NEXT_HOPS]);
        for place in list {
            *place = [0; 4];
            if let Some(&slot) = candidates.next() {
                (*place, slots[chosen]) = (self.links.hop(slot).node.0.to_be_bytes(), slot);
                chosen += 1;
            }
        }
        match slots[..chosen] {
            [] if self.next_hop(route, sender).is_some_and(|next| len > next.max_len.into()) => {
                Err(DropReason::TooBig)
            }
            [] => Err(DropReason::OffPath),
            [slot] => Ok(address(frame, self.links.hop(slot))),
            [first, ..] => {
                let mut served = PortSet::default().with(self.links.hop(first).port);
                for &slot in &slots[1..chosen] {
                    let next = self.receiver(slot, &slots[..chosen]);
                    if !served.contains(next.port) {
                        served = served.with(next.port);
                        frame.header_mut().link = next.link;
                        sink.transmit(next.port, frame.bytes());
                    }
                }
                let (best, all) = (self.links.hop(first), self.receiver(first, &slots[..chosen]));
                if all.link != best.link && self.shared.lossy[usize::from(first)].load(Relaxed) {
                    // Without this retried copy, a braid would deliver less than a single path does.
                    frame.header_mut().link = best.link;
                    sink.transmit(best.port, frame.bytes());
                }
                Ok(address(frame, &all))
            }
        }
    }

    /// One broadcast serves all the chosen hops on a port. A lone one gets a unicast, which a radio retries.
    #[inline]
    fn receiver(&self, slot: u8, chosen: &[u8]) -> Hop {
        let hop = *self.links.hop(slot);
        let alone = chosen.iter().all(|&other| other == slot || self.links.hop(other).port != hop.port);
        if alone { hop } else { Hop { link: [Mac::BROADCAST, hop.link[1]], ..hop } }
    }
}
