//! Single-path forwarding, and the floods that stand in for it.

use asnp_maps::{Neighbor, Route, Usage};
use asnp_wire::{ETHERNET_LEN, Flags, Header, Kind, Mac, Mode, NodeId};

use super::{Class, Engine, Frame, Notice, Outcome, Sink, Verdict, count_hop, notice::Hint};
use crate::{DropReason, PortId, PortSet, ip::Flow};

/// Links that a packet may stray beyond its route's length before it is flooded.
const TTL_SLACK: u8 = 4;

impl Engine {
    #[inline(always)]
    pub(super) fn receive_gradient(
        &mut self,
        port: PortId,
        mut frame: Frame<'_>,
        sink: &mut impl Sink,
    ) -> Outcome {
        self.admit(frame.header())?;
        if frame.header().destination() == self.node {
            return self.deliver(frame, sink);
        }
        count_hop(frame.header_mut())?;
        self.follow_gradient(port, frame, sink)
    }

    /// Sends a frame that arrived on `port` to its best next hop.
    #[inline(always)]
    pub(super) fn follow_gradient(
        &mut self,
        port: PortId,
        frame: Frame<'_>,
        sink: &mut impl Sink,
    ) -> Outcome {
        let header = frame.header();
        if header.ttl != 0
            && let Some(route) = self.route(header.destination(), sink)
            && let Some(next) = self.next_hop(&route, header.sender())
        {
            return self.unicast(frame, &next);
        }
        self.lose_the_way(port, frame, sink)
    }

    /// Floods a frame that was routed here and cannot be routed on.
    #[cold]
    pub(super) fn lose_the_way(&mut self, port: PortId, frame: Frame<'_>, sink: &mut impl Sink) -> Outcome {
        self.hint(Hint::NoRoute, frame.header().destination(), sink);
        let ports = self.links.onward(port, frame.header().sender());
        self.fall_back(frame, ports, sink)
    }

    /// Floods a frame until it meets a route, or all the way if its TTL has run out.
    pub(super) fn fall_back(
        &mut self,
        mut frame: Frame<'_>,
        ports: PortSet,
        sink: &mut impl Sink,
    ) -> Outcome {
        let header = frame.header_mut();
        header.mode = Mode::FALLBACK;
        header.flags |= Flags::COPIED | Flags::STRAYED;
        if header.ttl != 0 {
            header.ttl = u8::MAX;
        }
        let resolved = header.destination() != NodeId::UNRESOLVED;
        self.charge(header, if resolved { Class::Fallback } else { Class::Search })?;
        self.spread(frame, ports, sink)
    }

    #[inline(never)]
    pub(super) fn receive_flooded(
        &mut self,
        port: PortId,
        mut frame: Frame<'_>,
        sink: &mut impl Sink,
    ) -> Outcome {
        self.admit(frame.header())?;
        let destination = self.resolve(&frame);
        if destination == self.node {
            return self.deliver(frame, sink);
        }
        let header = frame.header_mut();
        count_hop(header)?;
        let ports = self.links.onward(port, header.sender());
        if header.mode == Mode::FLOOD {
            self.charge(header, Class::Flood)?;
            return self.spread(frame, ports, sink);
        }
        if header.ttl != 0
            && let Some(route) = self.route(destination, sink)
            && let Some(next) = self.next_hop(&route, header.sender())
        {
            header.set_destination(destination);
            self.start_route(header, Mode::GRADIENT, &route);
            return self.unicast(frame, &next);
        }
        self.fall_back(frame, ports, sink)
    }

    /// The frame's destination, found from its IP address if the source did not know it.
    fn resolve(&self, frame: &Frame<'_>) -> NodeId {
        let header = frame.header();
        if header.destination() != NodeId::UNRESOLVED || header.kind != Kind::IP {
            return header.destination();
        }
        Flow::parse(frame.payload()).map_or(NodeId::UNRESOLVED, |flow| self.holder(flow.destination))
    }

    /// Puts a packet into a routed mode, with the TTL for its route.
    pub(super) fn start_route(&self, header: &mut Header, mode: Mode, route: &Route) {
        header.mode = mode;
        header.ttl = self.shared.config.share.ttl.max(route.hops.saturating_add(TTL_SLACK));
    }

    /// Looks a route up, and lets the control thread know that it carries traffic.
    #[inline(always)]
    pub(super) fn route(&self, destination: NodeId, sink: &mut impl Sink) -> Option<Route> {
        let (route, entry) = self.shared.tables.routes.get(destination.0)?;
        let usage = entry.usage();
        if usage != Usage::Used && (usage == Usage::Watched || sink.notify(Notice::RouteUsed(destination))) {
            entry.set_usage(Usage::Used);
        }
        Some(route)
    }

    /// The neighbour in `slot`, unless its link is down or it has just sent us the packet.
    #[inline(always)]
    pub(super) fn neighbor(&self, slot: u8, sender: Mac) -> Option<Neighbor> {
        let neighbor = self.shared.tables.neighbors.get(usize::from(slot))?.read();
        (neighbor.node != 0 && Mac(neighbor.mac) != sender).then_some(neighbor)
    }

    #[inline(always)]
    pub(super) fn next_hop(&self, route: &Route, sender: Mac) -> Option<Neighbor> {
        self.neighbor(route.next_hops[0], sender).or_else(|| self.spare_hop(*route, sender))
    }

    #[cold]
    fn spare_hop(&self, route: Route, sender: Mac) -> Option<Neighbor> {
        route.next_hops().iter().find_map(|&slot| self.neighbor(slot, sender))
    }

    #[inline(always)]
    pub(super) fn unicast(&self, mut frame: Frame<'_>, next: &Neighbor) -> Outcome {
        let (port, len) = (PortId(next.port), frame.bytes().len());
        if len > ETHERNET_LEN + usize::from(next.mtu) {
            return Err(DropReason::TooBig);
        }
        frame.header_mut().set_link(self.links.mac(port), Mac(next.mac));
        Ok(Verdict::Send { port, len: len as u16 })
    }
}
