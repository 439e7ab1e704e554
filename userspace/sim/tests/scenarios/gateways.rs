//! Prefixes, and the choice among their gateways.

use asnp_core::config::{DefaultRoute, Import};
use asnp_sim::{Datagram, ipv4, node_id};
use ipnet::IpNet;

use crate::*;

const DEFAULT: &str = "0.0.0.0/0";
const OUTSIDE: &str = "198.19.1.1";
/// The station that sends: one hop from station 0, and four from station 5.
const CLIENT: usize = 1;

fn prefixes(texts: &[&str]) -> Vec<IpNet> {
    texts.iter().map(|text| text.parse().unwrap()).collect()
}

fn announce(network: &mut Network, station: usize, texts: &[&str], cost: u8) {
    network.control(station, |node, now| node.set_announced(now, &prefixes(texts), cost, true)).unwrap();
    network.run_for(ms(600));
}

/// A line with a default gateway at each end, whose uplinks cost this much.
fn between(near: u8, far: u8, mode: Forwarding) -> Network {
    let mut network = settled(&Topology::line(6), Medium::RADIO, forwarding(mode));
    announce(&mut network, 0, &[DEFAULT], near);
    announce(&mut network, 5, &[DEFAULT], far);
    network
}

/// The stations whose hosts get a packet of the client's flow on `port`.
fn exits(network: &mut Network, address: &str, port: u16) -> Vec<usize> {
    let number = (network.now().0 / 1_000_000) as u32;
    let datagram = Datagram { source: ipv4(CLIENT), destination: address.parse().unwrap(), port, number };
    network.send(CLIENT, &datagram.packet());
    network.run_for(ms(100));
    (0..network.stations().len()).filter(|&i| network.station(i).numbers().contains(&number)).collect()
}

#[test]
fn the_cheaper_uplink_wins_and_then_the_better_path_in_every_mode() {
    for &(mode, _) in Forwarding::ALL {
        for (near, far, exit) in [(10, 9, 5), (10, 10, 0), (9, 10, 0)] {
            assert_eq!(exits(&mut between(near, far, mode), OUTSIDE, 1), [exit], "{mode}: {near} and {far}");
        }
    }
}

#[test]
fn the_longest_prefix_wins_whatever_it_costs() {
    let mut network = between(0, 0, Forwarding::Gradient);
    announce(&mut network, 4, &["198.19.1.0/24"], 255);
    assert_eq!(exits(&mut network, OUTSIDE, 1), [4]);
    assert_eq!(exits(&mut network, "198.19.2.1", 1), [0]);
    assert_eq!(exits(&mut network, "198.18.9.9", 1), [0; 0], "the mesh's own subnet has no gateway");
}

#[test]
fn a_flow_stays_on_its_gateway_until_that_withdraws() {
    let mut network = between(10, 5, Forwarding::Gradient);
    assert_eq!(exits(&mut network, OUTSIDE, 1), [5]);
    announce(&mut network, 0, &[DEFAULT], 1);
    network.run_for(secs(60));
    assert_eq!([1, 2].map(|port| exits(&mut network, OUTSIDE, port)), [[5], [0]]);
    announce(&mut network, 5, &[], 5);
    assert_eq!(exits(&mut network, OUTSIDE, 1), [0]);
    announce(&mut network, 5, &[DEFAULT], 0);
    assert_eq!([1, 3].map(|port| exits(&mut network, OUTSIDE, port)), [[0], [5]]);
}

#[test]
fn a_dead_gateway_is_left_within_six_seconds_and_later_forgotten() {
    for mode in [Forwarding::Gradient, Forwarding::Braid] {
        let mut network = between(10, 5, mode);
        (0..20).for_each(|_| assert_eq!(exits(&mut network, OUTSIDE, 1), [5]));
        network.cut(4, 5);
        let tenths = (1..=200).find(|_| exits(&mut network, OUTSIDE, 1) == [0]);
        println!("{mode}: {tenths:?} tenths of a second");
        assert!(tenths.is_some_and(|tenths| tenths <= 60), "{mode}: {tenths:?}");
        network.run_for(secs(20));
        let left: Vec<_> = network.station(CLIENT).node.gateways().iter().map(|it| it.node).collect();
        assert_eq!(left, [node_id(0)]);
    }
}

#[test]
fn a_gateway_that_dies_while_idle_or_under_selective_traffic_is_left_too() {
    for mode in [Forwarding::Gradient, Forwarding::Selective] {
        let mut network = between(10, 5, mode);
        network.run_for(secs(10));
        if mode == Forwarding::Selective {
            assert_eq!(exits(&mut network, OUTSIDE, 1), [5]);
        }
        network.cut(4, 5);
        let best = |network: &Network| network.station(CLIENT).node.gateways()[0].node;
        let tenths = (1..=200).find(|_| {
            if mode == Forwarding::Selective {
                return exits(&mut network, OUTSIDE, 1) == [0];
            }
            network.run_for(ms(100));
            best(&network) == node_id(0)
        });
        println!("idle or {mode}: {tenths:?} tenths of a second");
        assert!(tenths.is_some_and(|tenths| tenths <= 60), "{mode}: {tenths:?}");
    }
}

#[test]
fn the_import_filter_and_common_sense_choose_among_prefixes() {
    let (lan, other, half) = ("198.19.1.0/24", "fd01::/64", "128.0.0.0/1");
    let mut network = settled(&Topology::line(2), Medium::WIRED, defaults);
    announce(&mut network, 0, &[DEFAULT, half, lan, other, "127.0.0.0/8", "198.18.3.0/24"], 0);
    for (allow, deny, default_route, expected) in [
        (&[][..], &[][..], DefaultRoute::Backup, &[DEFAULT, lan, other][..]),
        (&[], &[], DefaultRoute::Prefer, &[DEFAULT, half, lan, other]),
        (&[], &[], DefaultRoute::Never, &[lan, other]),
        (&["198.19.0.0/16"], &[], DefaultRoute::Backup, &[lan]),
        (&[], &["198.19.0.0/16"], DefaultRoute::Backup, &[DEFAULT, other]),
    ] {
        let mut import = Import::default();
        (import.allow, import.deny, import.default_route) = (prefixes(allow), prefixes(deny), default_route);
        network.control(CLIENT, |node, now| node.set_import(now, import));
        let imported: Vec<_> = network.station(CLIENT).node.gateways().iter().map(|it| it.prefix).collect();
        assert_eq!(imported, prefixes(expected));
    }
}

#[test]
fn what_the_host_routes_back_into_the_mesh_is_refused() {
    let mut network = between(0, 0, Forwarding::Gradient);
    network.send_to(0, OUTSIDE.parse().unwrap());
    network.send_to(0, ipv4(0));
    assert_eq!(dropped(&network, 0, DropReason::Recursive), 2);

    // VXLAN, with a frame of the sender's own in it and then with another node's.
    for (inner, refused) in [(2, 1), (3, 1)] {
        let frame = &network.transmissions().iter().find(|sent| sent.from == inner).unwrap().bytes;
        let (payload, mut packet) = ([&[8, 0, 0, 0, 0, 0, 1, 0], &frame[..]].concat(), Vec::new());
        let outer = PacketBuilder::ipv4([198, 18, 0, 3], [198, 18, 0, 5], 64).udp(4789, 4789);
        outer.write(&mut packet, &payload).unwrap();
        network.send(2, &packet);
        network.run_for(ms(10));
        assert_eq!(dropped(&network, 2, DropReason::Recursive), refused);
    }
    assert_eq!(network.station(4).received.len(), 1);
}

#[test]
fn a_key_and_a_gateway_add_little_to_the_idle_cost() {
    for (sealed, gateway, limit) in
        [(false, false, 120), (false, true, 120), (true, false, 160), (true, true, 160)]
    {
        let mut network =
            settled(&Topology::grid(7, 7), Medium::RADIO, if sealed { keyed } else { defaults });
        if gateway {
            announce(&mut network, 24, &[DEFAULT], 0);
        }
        network.run_for(secs(30));
        network.record();
        network.run_for(secs(240));
        let bytes: usize = network.transmissions().iter().map(|sent| sent.bytes.len().max(60)).sum();
        let rate = bytes / 49 / 240;
        println!("key {sealed}, gateway {gateway}: {rate} B/s");
        assert!(rate <= limit, "key {sealed}, gateway {gateway}: {rate} B/s");
    }
}

#[test]
fn a_search_ends_when_another_node_has_the_gateways_address() {
    let mut network = settled(&Topology::line(6), Medium::RADIO, |i, settings| {
        settings.config.forwarding = Forwarding::Selective;
        if i == 0 {
            settings.identity.addresses[0] = IpNet::new_assert(ipv4(5), 16);
        }
    });
    announce(&mut network, 5, &[DEFAULT], 0);
    network.restart(0);
    network.run_for(ms(300));
    network.send_to(0, ipv4(CLIENT));
    network.run_for(ms(50));
    exits(&mut network, OUTSIDE, 1);
    network.run_for(secs(5));
    let failed = network.station(CLIENT).counters().dropped(asnp_core::DropReason::Unreachable);
    assert_eq!(failed + network.station(5).numbers().len() as u64, 1);
}

#[test]
fn a_profile_too_long_to_ride_on_heartbeats_still_spreads() {
    // A hub of 70 neighbours has little room left in its heartbeats.
    let mut topology = Topology::line(71);
    topology.links = (1..71).map(|leaf| (0, leaf)).collect();
    let mut network = settled(&topology, Medium::RADIO, |i, settings| {
        settings.config.share.background_bytes = 1000;
        let extra = (2..16).map(|n| format!("fd00:{n}::1/64").parse::<IpNet>().unwrap());
        settings.identity.addresses.extend(extra.filter(|_| i == 2));
    });
    let lans: Vec<IpNet> = (0..32).map(|n| format!("fd01:{n}::/48").parse().unwrap()).collect();
    network.control(2, |node, now| node.set_announced(now, &lans, 0, true)).unwrap();
    network.run_for(secs(200));
    assert_eq!(network.station(CLIENT).node.gateways().len(), 32);
}
