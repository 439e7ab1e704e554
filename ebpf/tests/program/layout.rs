//! The C declarations, as BTF records them, against those of `asnp-maps`.

use std::mem::offset_of;

use asnp_ebpf::{OBJECT, map};
use asnp_maps::*;
use libbpf_rs::{
    Btf, HasSize, MapCore, MapType,
    btf::{
        BtfType,
        types::{Array, Int, MemberAttr, Struct},
    },
};

use crate::rig::Rig;

/// A member's name, offset and size.
type Member = (String, usize, usize);

fn size(ty: BtfType<'_>) -> usize {
    let ty = ty.skip_mods_and_typedefs();
    if let Ok(array) = Array::try_from(ty) {
        array.capacity() * size(array.contained_type())
    } else if let Ok(int) = Int::try_from(ty) {
        int.size()
    } else {
        Struct::try_from(ty).unwrap().size()
    }
}

/// The size and the members of `struct name`.
fn in_c(name: &str) -> (usize, Vec<Member>) {
    let btf = Btf::from_raw("asnp", OBJECT).unwrap().unwrap();
    let found = btf.type_by_kind::<Struct>().find(|ty| ty.name().is_some_and(|its| its == name)).expect(name);
    let members = found.iter().map(|member| {
        let MemberAttr::Normal { offset } = member.attr else { panic!("{name} has a bit field") };
        let name = member.name.unwrap().to_str().unwrap().to_owned();
        (name, offset as usize / 8, size(btf.type_by_id(member.ty).unwrap()))
    });
    (found.size(), members.collect())
}

macro_rules! in_rust {
    ($type:ty: $($field:ident),+) => {
        (size_of::<$type>(), vec![$((
            stringify!($field).to_owned(),
            offset_of!($type, $field),
            size_of_val(&<$type>::default().$field),
        )),+])
    };
}

#[test]
fn values_have_the_same_members_in_c_and_rust() {
    assert_eq!(in_c("port"), in_rust!(Port: ifindex, mtu, up, reserved, mac));
    assert_eq!(in_c("neighbor"), in_rust!(Neighbor: node, cost, mtu, mac, port, near));
    assert_eq!(in_c("coverage"), in_rust!(Coverage: reaches, reaches_well));
    assert_eq!(
        in_c("route"),
        in_rust!(Route: destination, next_hops, costs, count, hops, width, shares, reserved)
    );
    assert_eq!(in_c("settings"), in_rust!(Settings: node, offload));
    assert_eq!(
        in_c("counters"),
        in_rust!(Counters: passed, redirected, no_socket, offloaded, offloaded_bytes, offload_failed)
    );
    assert_eq!(
        in_c("port_counters"),
        in_rust!(PortCounters: redirected, no_socket, inspected, offloaded, offload_failed)
    );
}

#[test]
fn entries_have_the_same_sequence_lock_in_c_and_rust() {
    for (name, size, value) in [
        ("port_entry", size_of::<PortEntry>(), PortEntry::VALUE_OFFSET),
        ("neighbor_entry", size_of::<NeighborEntry>(), NeighborEntry::VALUE_OFFSET),
        ("coverage_entry", size_of::<CoverageEntry>(), CoverageEntry::VALUE_OFFSET),
        ("route_entry", size_of::<RouteEntry>(), RouteEntry::VALUE_OFFSET),
    ] {
        let members =
            vec![("version".into(), 0, 4), ("used".into(), 4, 4), ("value".into(), value, size - value)];
        assert_eq!(in_c(name), (size, members));
    }
}

#[test]
fn maps_have_the_sizes_that_user_space_assumes() {
    let rig = Rig::new(false);
    for (name, kind, entries, value_size) in [
        (map::ETHERTYPES, MapType::Hash, MAX_ETHERTYPES, 1),
        (map::SOCKETS, MapType::Xskmap, MAX_PORTS * MAX_QUEUES, 4),
        (map::EGRESS, MapType::Devmap, MAX_PORTS, 4),
        (map::PORTS, MapType::Array, MAX_PORTS, size_of::<PortEntry>()),
        (map::NEIGHBORS, MapType::Array, MAX_NEIGHBORS, size_of::<NeighborEntry>()),
        (map::COVERAGE, MapType::Array, MAX_NEIGHBORS, size_of::<CoverageEntry>()),
        (map::ROUTES, MapType::Array, ROUTE_SLOTS, size_of::<RouteEntry>()),
        (map::COUNTERS, MapType::PercpuArray, 1, size_of::<Counters>()),
        (map::PORT_COUNTERS, MapType::PercpuArray, MAX_PORTS + 1, size_of::<PortCounters>()),
        (map::INSPECTED, MapType::Array, MAX_PORTS, 8),
    ] {
        let map = rig.map(name);
        let actual = (map.map_type(), map.max_entries() as usize, map.value_size() as usize);
        assert_eq!(actual, (kind, entries, value_size), "{name}");
    }
}
