//! Which frames the program forwards itself, and what it makes of them.

use asnp_ebpf::map;
use asnp_maps::{Counters, MAX_PROBES, Neighbor, Port, ROUTE_SLOTS, Route, Usage, home_slot};
use asnp_wire::{ETHERNET_LEN, Flags, Frame, HEADER_LEN, Header, Kind, Mac, Mode, NodeId};
use libbpf_rs::{MapCore, MapFlags};
use zerocopy::IntoBytes;

use crate::rig::*;

const VERSION_AT: usize = 14;
const LENGTH_AT: usize = 17;
const EXTENSION_WORDS_AT: usize = 20;
const ORIGIN_AT: usize = 24;

fn edited(edit: impl FnOnce(&mut Header)) -> Vec<u8> {
    let mut header = transit();
    edit(&mut header);
    frame(&header, 24)
}

fn patched(at: usize, bytes: &[u8]) -> Vec<u8> {
    let mut frame = frame(&transit(), 24);
    frame[at..][..bytes.len()].copy_from_slice(bytes);
    frame
}

#[track_caller]
fn assert_forwarded(rig: &Rig, received: &[u8]) {
    let mut buffer = received.to_vec();
    let mut expected = Frame::parse_mut(&mut buffer).unwrap();
    let header = expected.header_mut();
    header.set_link(OUT_MAC, Mac(NEXT.mac));
    (header.hop_limit, header.ttl, header.hops) =
        (header.hop_limit - 1, header.ttl - 1, header.hops.saturating_add(1));
    let frame = expected.bytes().to_vec();
    let counted = Counters { offloaded: 1, offloaded_bytes: frame.len() as u64, ..Counters::default() };
    assert_eq!(rig.run(received), Outcome { verdict: REDIRECT, frame, counted });
}

#[test]
fn transit_frames_are_readdressed_and_aged() {
    let rig = Rig::new(true);
    assert_forwarded(&rig, &edited(|_| {}));
    assert_forwarded(&rig, &edited(|header| (header.hop_limit, header.ttl) = (2, 2)));
    assert_forwarded(&rig, &edited(|header| header.hops = 255));
    assert_forwarded(&rig, &edited(|header| header.kind = Kind(200)));
    assert_forwarded(&rig, &edited(|header| header.flags = Flags::from_bits_retain(0x7e)));
    assert_forwarded(&rig, &patched(EXTENSION_WORDS_AT, &[12]));
}

#[test]
fn ethernet_padding_is_trimmed() {
    let mut padded = frame(&transit(), 0);
    padded.resize(60, 0xee);
    assert_forwarded(&Rig::new(true), &padded);
}

#[test]
fn malformed_frames_go_to_a_worker() {
    let rig = Rig::new(true);
    let whole = edited(|_| {});
    for (case, frame) in [
        ("half a header", whole[..HEADER_LEN - 1].to_vec()),
        ("a byte short", whole[..whole.len() - 1].to_vec()),
        ("another version", patched(VERSION_AT, &[2])),
        ("a length within the header", patched(LENGTH_AT, &[(HEADER_LEN - ETHERNET_LEN - 1) as u8])),
        ("extensions past the end", patched(EXTENSION_WORDS_AT, &[13])),
        ("no origin", patched(ORIGIN_AT, &[0; 4])),
        ("every origin", patched(ORIGIN_AT, &[0xff; 4])),
    ] {
        assert!(Frame::parse(&frame).is_err(), "{case}");
        rig.assert_goes_to_worker(&frame, case);
    }
}

#[test]
fn frames_that_need_a_decision_go_to_a_worker() {
    let rig = Rig::new(true);
    rig.set(map::ROUTES, home_slot(NODE) as u32, &Route { destination: NODE, ..ROUTE });
    for (case, frame) in [
        ("broadcast", edited(|header| header.set_link(SENDER, Mac::BROADCAST))),
        ("from the next hop", edited(|header| header.set_link(Mac(NEXT.mac), IN_MAC))),
        ("copied", edited(|header| header.flags = Flags::COPIED)),
        ("sealed", edited(|header| header.flags = Flags::SEALED)),
        ("from this node", patched(ORIGIN_AT, &NODE.to_be_bytes())),
        ("for this node", edited(|header| header.set_destination(NodeId(NODE)))),
        ("for an unknown node", edited(|header| header.set_destination(NodeId(77)))),
        ("unresolved", edited(|header| header.set_destination(NodeId::UNRESOLVED))),
        ("for all", edited(|header| header.set_destination(NodeId::ALL))),
    ] {
        rig.assert_goes_to_worker(&frame, case);
    }
    for byte in 0..6 {
        rig.assert_goes_to_worker(&patched(byte, &[0x42]), "overheard");
    }
    for spent in [0, 1] {
        rig.assert_goes_to_worker(&edited(|header| header.hop_limit = spent), "the last hop");
        rig.assert_goes_to_worker(&edited(|header| header.ttl = spent), "the ttl is spent");
    }
    for mode in (0..=u8::MAX).map(Mode).filter(|&mode| mode != Mode::GRADIENT) {
        rig.assert_goes_to_worker(&edited(|header| header.mode = mode), "another mode");
    }
}

#[test]
fn frames_go_to_a_worker_unless_the_tables_are_whole_and_lead_somewhere() {
    let rig = Rig::new(true);
    let (frame, home) = (edited(|_| {}), home_slot(DESTINATION) as u32);
    let cases: [(&str, &dyn Fn()); 11] = [
        ("a route with no next hop", &|| rig.set(map::ROUTES, home, &Route { count: 0, ..ROUTE })),
        ("a slot out of range", &|| rig.set(map::ROUTES, home, &Route { next_hops: [192; 4], ..ROUTE })),
        ("an absent neighbour", &|| rig.set(map::NEIGHBORS, SLOT, &Neighbor { node: 0, ..NEXT })),
        ("a port out of range", &|| rig.set(map::NEIGHBORS, SLOT, &Neighbor { port: 16, ..NEXT })),
        ("a port that is down", &|| rig.set(map::PORTS, OUT, &Port { up: 0, ..rig.egress })),
        ("a port with a small MTU", &|| rig.set(map::PORTS, OUT, &Port { mtu: 49, ..rig.egress })),
        ("a port with no device", &|| rig.map(map::EGRESS).delete(OUT.as_bytes()).unwrap()),
        ("a torn route", &|| rig.set_entry(map::ROUTES, home, 3, 1, &ROUTE)),
        ("a torn neighbour", &|| rig.set_entry(map::NEIGHBORS, SLOT, 3, 1, &NEXT)),
        ("a torn ingress port", &|| rig.set_entry(map::PORTS, IN, 3, 1, &rig.ingress)),
        ("a torn egress port", &|| rig.set_entry(map::PORTS, OUT, 3, 1, &rig.egress)),
    ];
    for (case, spoil) in cases {
        spoil();
        rig.assert_goes_to_worker(&frame, case);
        rig.restore();
        assert_forwarded(&rig, &frame);
    }
}

#[test]
fn an_idle_route_is_left_to_a_worker_and_a_watched_one_is_marked_as_used() {
    let rig = Rig::new(true);
    let home = home_slot(DESTINATION) as u32;
    let mark =
        || rig.map(map::ROUTES).lookup(home.as_bytes(), MapFlags::ANY).unwrap().unwrap()[4..8].to_vec();

    rig.set_entry(map::ROUTES, home, 2, Usage::Idle as u32, &ROUTE);
    rig.assert_goes_to_worker(&edited(|_| {}), "idle");
    assert_eq!(mark(), (Usage::Idle as u32).to_ne_bytes());

    rig.set_entry(map::ROUTES, home, 2, Usage::Watched as u32, &ROUTE);
    assert_forwarded(&rig, &edited(|_| {}));
    assert_eq!(mark(), (Usage::Used as u32).to_ne_bytes());
}

#[test]
fn the_links_mtu_is_the_longest_frame_forwarded() {
    let rig = Rig::new(true);
    let room = usize::from(NEXT.mtu) + ETHERNET_LEN - HEADER_LEN;
    assert_forwarded(&rig, &frame(&transit(), room));
    rig.assert_goes_to_worker(&frame(&transit(), room + 1), "a byte too long");
}

#[test]
fn routes_are_probed_for_as_in_user_space() {
    let rig = Rig::new(true);
    // The search runs off the end of the table and goes on at its start.
    let destination = (1..).find(|&node| home_slot(node) == ROUTE_SLOTS - 5).unwrap();
    let frame = edited(|header| header.set_destination(NodeId(destination)));
    let put = |probe: usize, route: Route| {
        rig.set(map::ROUTES, ((home_slot(destination) + probe) % ROUTE_SLOTS) as u32, &route);
    };
    let removed = Route { destination: u32::MAX, ..Route::default() };
    let rival = Route { destination: ORIGIN, next_hops: [1; 4], ..ROUTE };
    (0..MAX_PROBES).for_each(|probe| put(probe, if probe % 2 == 0 { removed } else { rival }));

    put(MAX_PROBES, Route { destination, ..ROUTE });
    rig.assert_goes_to_worker(&frame, "beyond the last probe");
    put(MAX_PROBES - 1, Route { destination, ..ROUTE });
    assert_forwarded(&rig, &frame);
    put(7, Route::default());
    rig.assert_goes_to_worker(&frame, "behind an empty entry");
}
