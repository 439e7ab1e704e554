//! The values in the maps. All are in host byte order, and all zeros means "absent".

use std::ops::{BitAnd, BitOr, Sub};

use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout};

use crate::{MAX_NEIGHBORS, MAX_NEXT_HOPS};

/// One of this node's interfaces.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
pub struct Port {
    /// The kernel's index for the interface.
    pub ifindex: u32,
    /// The largest frame that it carries, less the Ethernet header.
    pub mtu: u16,
    /// Non-zero while it has carrier.
    pub up: u8,
    /// Zero.
    pub reserved: [u8; 3],
    /// Its own address.
    pub mac: [u8; 6],
}

/// A link that is confirmed in both directions.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
pub struct Neighbor {
    /// The node at the far end.
    pub node: u32,
    /// The link's cost, in sixteenths of a transmission.
    pub cost: u16,
    /// The smaller MTU of the two ends.
    pub mtu: u16,
    /// The far end's address.
    pub mac: [u8; 6],
    /// The port that it is on.
    pub port: u8,
    /// Non-zero if the neighbour is so close that relaying after it would reach nobody new.
    pub near: u8,
}

/// A bit for each neighbour slot, the low word first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(transparent)]
pub struct NeighborSet([u64; MAX_NEIGHBORS / 64]);

impl NeighborSet {
    /// Adds `slot`, which must be below [`MAX_NEIGHBORS`].
    pub fn insert(&mut self, slot: usize) {
        self.0[slot / 64] |= 1 << (slot % 64);
    }

    /// Whether `slot` is in the set.
    pub fn contains(self, slot: usize) -> bool {
        self.0.get(slot / 64).is_some_and(|word| word >> (slot % 64) & 1 != 0)
    }

    /// Whether no slot is in the set.
    #[inline]
    pub fn is_empty(self) -> bool {
        self.0.iter().fold(0, |any, word| any | word) == 0
    }

    /// How many slots are in the set.
    pub fn len(self) -> u32 {
        self.0.iter().map(|word| word.count_ones()).sum()
    }

    #[inline]
    fn combine(self, other: Self, word: impl Fn(u64, u64) -> u64) -> Self {
        Self(std::array::from_fn(|i| word(self.0[i], other.0[i])))
    }
}

impl BitOr for NeighborSet {
    type Output = Self;

    #[inline]
    fn bitor(self, other: Self) -> Self {
        self.combine(other, |a, b| a | b)
    }
}

impl BitAnd for NeighborSet {
    type Output = Self;

    #[inline]
    fn bitand(self, other: Self) -> Self {
        self.combine(other, |a, b| a & b)
    }
}

impl Sub for NeighborSet {
    type Output = Self;

    #[inline]
    fn sub(self, other: Self) -> Self {
        self.combine(other, |a, b| a & !b)
    }
}

/// Which of this node's neighbours hear one neighbour.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
pub struct Coverage {
    /// Those that it has any link to, and itself.
    pub reaches: NeighborSet,
    /// Those that it has a good link to, and itself.
    pub reaches_well: NeighborSet,
}

/// The ranked next hops to one node.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
pub struct Route {
    /// The node.
    pub destination: u32,
    /// Neighbour slots, best first.
    pub next_hops: [u8; MAX_NEXT_HOPS],
    /// The path's cost through each.
    pub costs: [u16; MAX_NEXT_HOPS],
    /// How many next hops there are.
    pub count: u8,
    /// The best path's length in links.
    pub hops: u8,
    /// The braid width that the path's health calls for.
    pub width: u8,
    /// Each next hop's share of new flows, where the strategy pins flows.
    pub shares: [u8; MAX_NEXT_HOPS],
    /// Zero.
    pub reserved: u8,
}

impl Route {
    /// The neighbour slots in use, best first.
    #[inline]
    pub fn next_hops(&self) -> &[u8] {
        &self.next_hops[..usize::from(self.count).min(MAX_NEXT_HOPS)]
    }
}

/// What the XDP program needs to know about this router. It is fixed when the program is loaded.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
pub struct Settings {
    /// This node's id.
    pub node: u32,
    /// Non-zero if the program forwards single-path transit frames itself.
    pub offload: u32,
}

/// The XDP program's verdicts on one CPU.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
pub struct Counters {
    /// Frames of other ethertypes, left to the kernel.
    pub passed: u64,
    /// Frames handed to a worker.
    pub redirected: u64,
    /// Frames dropped because their queue had no socket.
    pub no_socket: u64,
    /// Frames that the program forwarded itself.
    pub offloaded: u64,
    /// The bytes in those frames.
    pub offloaded_bytes: u64,
    /// Those of the offloaded frames that the kernel then failed to send.
    pub offload_failed: u64,
}

/// The XDP program's verdicts on one CPU for one port.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
#[non_exhaustive]
pub struct PortCounters {
    /// Frames from the port that were handed to a worker.
    pub redirected: u64,
    /// Frames from the port that were dropped because their queue had no socket.
    pub no_socket: u64,
    /// Frames from the port that were left to the kernel, to be inspected for a VLAN tag.
    pub inspected: u64,
    /// Frames that the program itself forwarded to the port.
    pub offloaded: u64,
    /// Those of the offloaded frames that the kernel then failed to send.
    pub offload_failed: u64,
}
