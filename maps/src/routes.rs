//! The route map: an open-addressed hash table inside a BPF array.

use crate::{Route, RouteEntry, Storage, Usage};

/// The most entries that a lookup reads, which bounds the XDP program's loop.
pub const MAX_PROBES: usize = 64;

/// The destination of an entry that was never used, or that no lookup has to step over.
const EMPTY: u32 = 0;
/// The destination of a removed entry that lookups must step over.
const REMOVED: u32 = u32::MAX;

/// Where the search for `node` starts, before it is reduced to the table's size.
#[inline]
pub fn home_slot(node: u32) -> usize {
    (node.wrapping_mul(0x9E37_79B1) >> 17) as usize
}

/// Routes by destination. Entries never move, so a lookup cannot miss one because of a write.
pub struct RouteTable(Storage<RouteEntry>);

impl RouteTable {
    /// Uses `entries`, whose length must be a power of two.
    pub fn new(entries: Storage<RouteEntry>) -> Self {
        assert!(entries.len().is_power_of_two());
        Self(entries)
    }

    #[inline]
    fn entry(&self, slot: usize) -> &RouteEntry {
        &self.0[slot & (self.0.len() - 1)]
    }

    #[inline(always)]
    fn find(&self, destination: u32) -> Option<(usize, Route, &RouteEntry)> {
        let home = home_slot(destination);
        for slot in home..home + MAX_PROBES {
            let entry = self.entry(slot);
            let route = entry.read();
            if route.destination == destination {
                // The two reserved ids match vacant entries, which have no next hops.
                return (route.count != 0).then_some((slot, route, entry));
            } else if route.destination == EMPTY {
                break;
            }
        }
        None
    }

    /// The route to `destination`, and its entry.
    #[inline(always)]
    pub fn get(&self, destination: u32) -> Option<(Route, &RouteEntry)> {
        self.find(destination).map(|(_, route, entry)| (route, entry))
    }

    /// The slot of the best next hop to `destination`, and the route's entry. It is cheaper than [`get`](Self::get).
    #[inline(always)]
    pub fn best_hop(&self, destination: u32) -> Option<(u8, &RouteEntry)> {
        if matches!(destination, EMPTY | REMOVED) {
            return None;
        }
        let home = home_slot(destination);
        let mut slot = home;
        loop {
            let entry = self.entry(slot);
            let word = entry.first_word();
            let found = u32::from_ne_bytes([word[0], word[1], word[2], word[3]]);
            if found == destination {
                return Some((word[4], entry));
            }
            slot += 1;
            if found == EMPTY || slot == home + MAX_PROBES {
                return None;
            }
        }
    }

    /// Adds or replaces a route, which must have a next hop. Returns false if there is no room for it.
    pub fn insert(&self, route: &Route) -> bool {
        debug_assert!(route.count != 0);
        if let Some((old, entry)) = self.get(route.destination) {
            if old != *route {
                entry.write(route);
            }
            return true;
        }
        let home = home_slot(route.destination);
        let mut nearby = (home..home + MAX_PROBES).map(|slot| self.entry(slot));
        let Some(entry) = nearby.find(|entry| entry.read().count == 0) else { return false };
        entry.set_usage(Usage::Idle);
        entry.write(route);
        true
    }

    /// Removes the route to `destination`, if there is one.
    pub fn remove(&self, destination: u32) {
        let Some((mut slot, ..)) = self.find(destination) else { return };
        self.entry(slot).write(&Route { destination: REMOVED, ..Route::default() });
        // Removed entries at the end of a run lead nowhere, and would only slow misses.
        while self.entry(slot).read().destination == REMOVED
            && self.entry(slot.wrapping_add(1)).read().destination == EMPTY
        {
            self.entry(slot).write(&Route::default());
            slot = slot.wrapping_sub(1);
        }
    }

    /// Every route, in no order.
    pub fn iter(&self) -> impl Iterator<Item = Route> {
        self.0.iter().map(RouteEntry::read).filter(|route| route.count != 0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{ROUTE_SLOTS, Tables};

    fn route(destination: u32) -> Route {
        Route { destination, count: 1, ..Route::default() }
    }

    #[test]
    fn a_route_is_found_behind_a_removed_one() {
        let routes = Tables::on_heap(ROUTE_SLOTS / 2).routes;
        let rivals: Vec<u32> = (1..).filter(|&node| home_slot(node) == 7).take(3).collect();
        rivals.iter().for_each(|&node| assert!(routes.insert(&route(node))));
        routes.remove(rivals[1]);
        assert!(routes.get(rivals[1]).is_none());
        assert_eq!(routes.get(rivals[2]).unwrap().0, route(rivals[2]));
        assert!(routes.get(REMOVED).is_none() && routes.get(EMPTY).is_none());
        assert!(routes.best_hop(rivals[2]).is_some() && routes.best_hop(EMPTY).is_none());

        routes.remove(rivals[2]);
        assert_eq!(routes.entry(8).read().destination, EMPTY);
    }

    #[test]
    fn a_full_table_refuses_new_routes_and_keeps_the_old() {
        let routes = Tables::on_heap(4).routes;
        assert_eq!((1..=20).filter(|&node| routes.insert(&route(node))).count(), 8);
        assert!((1..=8).all(|node| routes.get(node).is_some()));
        assert!(routes.insert(&Route { hops: 3, ..route(8) }));
    }
}
