//! What one host may flood.

use std::net::IpAddr;

use asnp_sim::{ipv4, node_id};
use asnp_wire::Mode;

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
