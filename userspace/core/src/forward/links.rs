//! A worker's index of the port and neighbour maps, rebuilt between batches when they change.

use asnp_maps::{MAX_NEIGHBORS, MAX_PORTS, NeighborSet};
use asnp_wire::{ETHERNET_LEN, Mac};
use hashbrown::HashMap;

use super::MAX_FRAME;
use crate::{PortId, PortSet, Shared};

#[derive(Clone, Copy, Default)]
struct Port {
    mac: Mac,
    max_len: u16,
    neighbors: NeighborSet,
    /// The address and slot of the neighbour, if there is exactly one.
    only: Option<(Mac, u8)>,
}

pub(super) struct Links {
    generation: u32,
    ports: [Port; MAX_PORTS],
    up: PortSet,
    /// Ports on which some node is heard that is not a neighbour yet.
    unconfirmed: PortSet,
    neighbors: NeighborSet,
    slots: HashMap<(PortId, Mac), u8>,
}

impl Links {
    pub fn new(shared: &Shared) -> Self {
        let mut links = Self {
            generation: 0,
            ports: Default::default(),
            up: PortSet::default(),
            unconfirmed: PortSet::default(),
            neighbors: NeighborSet::default(),
            slots: HashMap::with_capacity(MAX_NEIGHBORS),
        };
        links.rebuild(shared);
        links
    }

    #[inline]
    pub fn refresh(&mut self, shared: &Shared) {
        if self.generation != shared.generation() {
            self.rebuild(shared);
        }
    }

    #[cold]
    fn rebuild(&mut self, shared: &Shared) {
        self.generation = shared.generation();
        (self.up, self.neighbors) = Default::default();
        self.unconfirmed = shared.unconfirmed();
        self.slots.clear();
        for (id, entry) in (0..).map(PortId).zip(shared.tables.ports.iter()) {
            let port = entry.read();
            let max_len = (ETHERNET_LEN + usize::from(port.mtu)).min(MAX_FRAME) as u16;
            self.ports[id.index()] = Port { mac: Mac(port.mac), max_len, ..Port::default() };
            if port.up != 0 {
                self.up = self.up.with(id);
            }
        }
        let neighbors = shared.tables.neighbors.iter().map(|entry| entry.read()).enumerate();
        for (slot, neighbor) in neighbors.filter(|(_, neighbor)| neighbor.node != 0) {
            let (id, mac) = (PortId(neighbor.port), Mac(neighbor.mac));
            let port = &mut self.ports[id.index()];
            port.only = port.neighbors.is_empty().then_some((mac, slot as u8));
            port.neighbors.insert(slot);
            self.neighbors.insert(slot);
            self.slots.insert((id, mac), slot as u8);
        }
    }

    #[inline]
    pub fn mac(&self, port: PortId) -> Mac {
        self.ports[port.index()].mac
    }

    #[inline]
    pub fn fits(&self, port: PortId, len: usize) -> bool {
        len <= self.ports[port.index()].max_len.into()
    }

    #[inline]
    pub fn up(&self) -> PortSet {
        self.up
    }

    #[inline]
    pub fn neighbors(&self) -> NeighborSet {
        self.neighbors
    }

    /// The slot of the neighbour that sent a frame.
    #[inline]
    pub fn slot(&self, port: PortId, sender: Mac) -> Option<usize> {
        match self.ports[port.index()].only {
            Some((mac, slot)) => (mac == sender).then_some(slot.into()),
            None => self.slots.get(&(port, sender)).map(|&slot| slot.into()),
        }
    }

    /// Whether several neighbours are known to be on `port`.
    #[inline]
    pub fn is_shared(&self, port: PortId) -> bool {
        let port = &self.ports[port.index()];
        port.only.is_none() && !port.neighbors.is_empty()
    }

    /// Where to flood a frame that arrived on `port`: everywhere, unless only its sender would hear it.
    #[inline]
    pub fn onward(&self, port: PortId, sender: Mac) -> PortSet {
        match self.ports[port.index()].only {
            Some((mac, _)) if mac == sender && !self.unconfirmed.contains(port) => self.up.without(port),
            _ => self.up,
        }
    }

    /// Those of `ports` that lead to one of `neighbors`, or on which nobody has been heard yet.
    #[inline]
    pub fn leading_to(&self, ports: PortSet, neighbors: NeighborSet) -> PortSet {
        let leads = |port: &PortId| {
            let here = self.ports[port.index()].neighbors;
            here.is_empty() || !(here & neighbors).is_empty()
        };
        ports.filter(leads).collect()
    }
}
