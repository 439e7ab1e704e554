//! What one host may flood.

use std::net::IpAddr;

use asnp_core::PortId;
use asnp_sim::{ipv4, node_id};
use asnp_wire::{ETHERTYPE_LINK, Epoch, Frame, Header, Mode, NodeId};

use crate::*;

const GROUP: &str = "239.0.0.1";

/// Has station 0 send 20,000 packets in two seconds, while a flow crosses from 2 to 6.
/// Returns how many of station 0's frames the middle station relayed.
fn abuse(network: &mut Network, address: impl Fn(usize) -> IpAddr) -> usize {
    for round in 0..200 {
        (0..100).for_each(|i| _ = network.send_to(0, address(100 * round + i)));
        let sent = network.stream(2, 6, 1, ms(10));
        let last = network.station(6).received.iter().rev();
        let mut numbers = last.filter_map(|(_, packet)| asnp_sim::Datagram::number_in(packet));
        assert!(numbers.any(|number| number == sent.start), "the flow is harmed");
    }
    let relayed = network.transmissions().iter().filter(|sent| sent.from == 1).map(Transmission::header);
    relayed.filter(|header| header.origin() == node_id(0) && header.mode != Mode::LINK).count()
}

#[test]
fn a_chatty_host_is_held_to_its_flood_budget() {
    let mut network = settled(&Topology::grid(3, 3), Medium::RADIO, defaults);
    let relayed = abuse(&mut network, |_| GROUP.parse().unwrap());
    assert!((4000..=2 * 2000 + 500).contains(&relayed), "{relayed}");
    assert!(dropped(&network, 0, DropReason::FloodBudget) >= 20_000 - 4500);

    let number = network.send_to(2, GROUP.parse().unwrap());
    network.run_for(ms(100));
    assert_arrived(&network, 6, number..number + 1);
}

#[test]
fn relays_hold_an_origin_to_the_budget_when_it_does_not_hold_itself() {
    let mut network = settled(&Topology::grid(3, 3), Medium::RADIO, |i, settings| {
        if i == 0 {
            settings.config.budget.flood_rate = 1_000_000;
        }
    });
    let relayed = abuse(&mut network, |_| GROUP.parse().unwrap());
    assert!((4000..=2 * 2000 + 2 * 500).contains(&relayed), "{relayed}");
    assert!(dropped(&network, 1, DropReason::FloodBudget) >= 20_000 - 5000);
}

#[test]
fn a_scan_is_held_to_the_search_budget() {
    for mode in [Forwarding::Gradient, Forwarding::Selective] {
        let mut network = settled(&Topology::grid(3, 3), Medium::RADIO, |i, settings| {
            if i == 0 {
                settings.config.forwarding = mode;
            }
        });
        let relayed = abuse(&mut network, |i| ipv4(100 + i));
        assert!((100..=2 * 50 + 100).contains(&relayed), "{mode}: {relayed}");
        assert!(dropped(&network, 0, DropReason::SearchBudget) > 0);
    }
}

#[test]
fn traffic_for_a_lost_node_is_held_to_the_fallback_budget() {
    let mut network = settled(&Topology::grid(3, 3), Medium::RADIO, defaults);
    [5, 7].into_iter().for_each(|peer| network.cut(8, peer));
    network.stream(0, 8, 100, ms(100));
    network.record();
    let relayed = abuse(&mut network, |_| ipv4(8));
    assert!((1000..=2 * 500 + 250).contains(&relayed), "{relayed}");
    assert!(dropped(&network, 0, DropReason::FallbackBudget) > 18_000);
}

/// A frame for station 1 from station 0, which passes it off as `origin`'s.
fn forged(network: &Network, mode: Mode, origin: NodeId, to: usize, sequence: u32) -> Vec<u8> {
    let mut header = Header::new(ETHERTYPE_LINK, Kind::IP, mode, origin, node_id(to));
    header.set_link(network.station(0).settings.ports[0].mac, network.station(1).settings.ports[0].mac);
    header.set_number(Epoch(1), sequence);
    Frame::write(&mut [0; 64], &header, &[], &[]).unwrap().bytes().to_vec()
}

#[test]
fn a_selective_packet_pays_as_a_flood_unless_a_distance_holds_it_to_a_channel() {
    for (to, ttl, limited) in [(3, 4, false), (3, 255, true), (99, 4, true)] {
        for mode in [Mode::SELECTIVE, Mode::SELECTIVE_TABLE] {
            let mut network = settled(&Topology::line(4), Medium::RADIO, forwarding(Forwarding::Selective));
            network.stream(0, 3, 1, ms(200));
            for sequence in 0..3000 {
                let mut frame = forged(&network, mode, NodeId(500), to, sequence);
                Frame::parse_mut(&mut frame).unwrap().header_mut().ttl = ttl;
                network.inject(1, PortId(0), &frame);
            }
            let expected = if limited { 2000 } else { 0 };
            assert_eq!(dropped(&network, 1, DropReason::FloodBudget), expected, "{mode:?}, {to}, {ttl}");
        }
    }
}

#[test]
fn made_up_origins_leave_established_traffic_and_a_nodes_own_floods_flowing() {
    let mut network = settled(&Topology::grid(4, 2), Medium::RADIO, defaults);
    network.stream(0, 3, 10, ms(100));
    for round in 0..200 {
        for i in 0..1000 {
            let mode = [Mode::GRADIENT, Mode::FLOOD, Mode::SELECTIVE, Mode::PRUNED][i as usize % 4];
            let frame = forged(&network, mode, NodeId(1000 + 1000 * round + i), 2, 0);
            network.inject(1, PortId(0), &frame);
        }
        let sent = network.stream(0, 3, 1, ms(200));
        assert_arrived(&network, 3, sent);
        network.record();
    }
    let station = network.station(1);
    assert!(station.node.shared().origins() <= station.settings.config.limits.origins as usize);
    assert!(dropped(&network, 1, DropReason::OriginsFull) > 100_000);
    network.send_to(1, GROUP.parse().unwrap());
    assert_eq!(senders(&network), [1]);
}
