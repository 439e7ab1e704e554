//! Table layouts shared by the XDP program and user space.
//!
//! The control thread is the only writer. Workers and the XDP program read the same memory, through
//! [`Versioned`] entries. `ebpf/src/maps.h` declares the same layouts in C, and a test compares the two.

#![forbid(unsafe_code)]

mod layout;
mod routes;
mod versioned;

use std::{any::Any, ops::Deref};

pub use layout::{Counters, Coverage, Neighbor, NeighborSet, Port, PortCounters, Route, Settings};
pub use routes::{MAX_PROBES, RouteTable, home_slot};
pub use versioned::{Usage, Versioned};
use zerocopy::FromZeros;

/// The most ports of one router.
pub const MAX_PORTS: usize = 16;
/// The most receive queues of one port. The socket map is indexed by `port * MAX_QUEUES + queue`.
pub const MAX_QUEUES: usize = 256;
/// The most links to neighbours. A node heard on two ports takes two.
pub const MAX_NEIGHBORS: usize = 192;
/// The most next hops kept for a destination.
pub const MAX_NEXT_HOPS: usize = 4;
/// The most ethertypes that the XDP program redirects.
pub const MAX_ETHERTYPES: usize = 16;
/// Entries in the kernel's route map.
pub const ROUTE_SLOTS: usize = 32768;

/// An entry of the `ports` map.
pub type PortEntry = Versioned<Port, 2>;
/// An entry of the `neighbors` map.
pub type NeighborEntry = Versioned<Neighbor, 2>;
/// An entry of the `coverage` map.
pub type CoverageEntry = Versioned<Coverage, 6>;
/// An entry of the `routes` map.
pub type RouteEntry = Versioned<Route, 3>;

/// The memory of one table.
pub struct Storage<T: 'static> {
    entries: Entries<T>,
    _owner: Option<Box<dyn Any + Send + Sync>>,
}

enum Entries<T: 'static> {
    Borrowed(&'static [T]),
    Heap(Box<[T]>),
}

impl<T> Storage<T> {
    /// A table in memory that `owner` keeps alive, such as a mapped BPF array.
    ///
    /// `entries` is lent out only for as long as the storage lives, and `owner` is dropped with it.
    pub fn borrowed(entries: &'static [T], owner: impl Any + Send + Sync) -> Self {
        Self { entries: Entries::Borrowed(entries), _owner: Some(Box::new(owner)) }
    }
}

impl<T: FromZeros> Storage<T> {
    fn zeroed(len: usize) -> Self {
        Self { entries: Entries::Heap((0..len).map(|_| T::new_zeroed()).collect()), _owner: None }
    }
}

impl<T> Deref for Storage<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        match &self.entries {
            Entries::Borrowed(entries) => entries,
            Entries::Heap(entries) => entries,
        }
    }
}

/// The link state of one router.
pub struct Tables {
    /// [`MAX_PORTS`] ports, by port id.
    pub ports: Storage<PortEntry>,
    /// [`MAX_NEIGHBORS`] links, by neighbour slot.
    pub neighbors: Storage<NeighborEntry>,
    /// What each link's neighbour reaches, by neighbour slot.
    pub coverage: Storage<CoverageEntry>,
    /// Next hops, by destination.
    pub routes: RouteTable,
}

impl Tables {
    /// Empty tables in ordinary memory, with room for routes to `destinations` nodes.
    pub fn on_heap(destinations: usize) -> Self {
        Self {
            ports: Storage::zeroed(MAX_PORTS),
            neighbors: Storage::zeroed(MAX_NEIGHBORS),
            coverage: Storage::zeroed(MAX_NEIGHBORS),
            routes: RouteTable::new(Storage::zeroed((2 * destinations).next_power_of_two())),
        }
    }
}
