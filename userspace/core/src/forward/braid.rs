//! Braided forwarding: each packet names the next hops that are to relay it.

use std::sync::atomic::Ordering::Relaxed;

use arrayvec::ArrayVec;
use asnp_maps::{MAX_NEXT_HOPS, Neighbor, Route};
use asnp_wire::{ETHERNET_LEN, Mac, Mode};

use super::{Engine, Frame, Outcome, Sink, Verdict, count_hop};
use crate::{DropReason, PortId, PortSet};

impl Engine {
    #[inline(never)]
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
        let mut chosen = ArrayVec::<Neighbor, MAX_NEXT_HOPS>::new();
        let mut best_is_lossy = false;
        let mut none_chosen = DropReason::OffPath;
        for &slot in route.next_hops() {
            match self.neighbor(slot, sender) {
                _ if chosen.len() == list.len() => break,
                Some(next) if len > ETHERNET_LEN + usize::from(next.mtu) => none_chosen = DropReason::TooBig,
                Some(next) if next.node != origin.0 => {
                    best_is_lossy |= chosen.is_empty() && self.shared.lossy[usize::from(slot)].load(Relaxed);
                    chosen.push(next);
                }
                _ => {}
            }
        }
        for (i, place) in list.iter_mut().enumerate() {
            *place = chosen.get(i).map_or(0, |next| next.node).to_be_bytes();
        }

        let mut outcome = Err(none_chosen);
        let mut served = PortSet::default();
        for (i, next) in chosen.iter().enumerate() {
            let port = PortId(next.port);
            if served.contains(port) {
                continue;
            }
            served = served.with(port);
            if let Ok(Verdict::Send { port: earlier, .. }) = outcome {
                sink.transmit(earlier, frame.bytes());
            }
            // A lone next hop gets a unicast, which a radio retries.
            let alone = chosen[i + 1..].iter().all(|other| other.port != next.port);
            if !alone && i == 0 && best_is_lossy {
                // Without this retried copy, a braid would deliver less than a single path does.
                frame.header_mut().set_link(self.links.mac(port), Mac(next.mac));
                sink.transmit(port, frame.bytes());
            }
            let receiver = if alone { Mac(next.mac) } else { Mac::BROADCAST };
            frame.header_mut().set_link(self.links.mac(port), receiver);
            outcome = Ok(Verdict::Send { port, len: len as u16 });
        }
        outcome
    }
}
