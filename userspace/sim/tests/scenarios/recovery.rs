//! Cuts, restarts, partitions and clashes.

use asnp_core::{Clash, Event};
use asnp_sim::{ipv4, node_id};
use asnp_wire::Message;

use crate::*;

fn clashes(network: &Network, station: usize) -> Vec<Clash> {
    let clash = |(_, event): &(_, Event)| match *event {
        Event::Clash(clash) => Some(clash),
        _ => None,
    };
    network.station(station).events.iter().filter_map(clash).collect()
}

#[test]
fn traffic_leaves_a_silently_cut_link_within_a_second() {
    for (topology, to, length) in [(diamond(), 3, 2), (ring(9), 4, 4), (Topology::grid(4, 4), 15, 6)] {
        for (medium, hop) in MEDIA.into_iter().flat_map(|it| (0..length).map(move |hop| (it, hop))) {
            let mut network = settled(&topology, medium, defaults);
            network.stream(0, to, 300, ms(10));
            let next = |at: usize| network.station(at).next_hops(node_id(to))[0].0 as usize - 1;
            let near = (0..hop).fold(0, |at, _| next(at));
            let far = next(near);
            network.cut(near, far);
            let during = network.stream(0, to, 100, ms(10));
            assert!(!missed(&network, to, during).is_empty(), "the cut must bite");
            let after = network.stream(0, to, 300, ms(10));
            assert_eq!(
                missed(&network, to, after),
                [0; 0],
                "{near}-{far} cut on the way to {to}, {medium:?}"
            );
        }
    }
}

#[test]
fn a_restarted_source_relay_or_destination_is_back_at_once_despite_old_frames() {
    for &(mode, _) in Forwarding::ALL {
        for (medium, victim) in MEDIA.into_iter().flat_map(|it| [0, 2, 4].map(|victim| (it, victim))) {
            let mut network = settled(&Topology::line(5), medium.with_jitter(ms(30)), forwarding(mode));
            network.stream(0, 4, 400, ms(5));
            network.restart(victim);
            network.stream(0, 4, 200, ms(5));
            let after = network.stream(0, 4, 600, ms(5));
            network.run_for(secs(1));
            assert_eq!(missed(&network, 4, after), [0; 0], "{mode}, station {victim}, {medium:?}");
            assert!((0..5).all(|station| clashes(&network, station).is_empty()));
        }
    }
}

#[test]
fn old_frames_played_after_a_restart_are_not_relayed_again() {
    let mut network = settled(&Topology::line(4), Medium::RADIO, defaults);
    let before = network.stream(0, 3, 20, ms(10));
    let old: Vec<_> = data(&network).into_iter().filter(|sent| sent.from == 0).cloned().collect();
    network.restart(0);
    let after = network.stream(0, 3, 20, ms(10));
    network.record();
    old.iter().for_each(|sent| network.inject(1, sent.port, &sent.bytes));
    network.run_for(ms(10));
    assert_eq!(senders(&network), [0; 0]);
    assert_arrived(&network, 3, before.start..after.end);
}

#[test]
fn all_pairs_work_after_a_split_longer_than_every_timer() {
    for (medium, split) in MEDIA.into_iter().flat_map(|it| [10, 60, 600].map(|split| (it, split))) {
        let mut network = settled(&Topology::grid(6, 2), medium, defaults);
        let seam = [(2, 3), (8, 9)];
        seam.iter().for_each(|&(a, b)| network.cut(a, b));
        network.run_for(secs(split));
        assert!(split < 600 || network.station(0).node.route_count() == 5);
        seam.iter().for_each(|&(a, b)| network.heal(a, b));
        network.run_for(secs(3));
        for (from, to) in (0..12).flat_map(|a| (0..12).map(move |b| (a, b))).filter(|(a, b)| a != b) {
            let sent = network.stream(from, to, 1, ms(5));
            assert_eq!(missed(&network, to, sent), [0; 0], "{from} to {to} after {split} s, {medium:?}");
        }
    }
}

#[test]
fn two_nodes_with_one_id_both_report_it() {
    for (medium, twin) in MEDIA.into_iter().flat_map(|it| (1..6).map(move |twin| (it, twin))) {
        let mut network = settled(&Topology::line(6), medium, |i, settings| {
            if i == twin {
                settings.identity.node = node_id(0);
            }
        });
        network.run_for(secs(120));
        for station in [0, twin] {
            assert_eq!(clashes(&network, station), [Clash::NodeId], "station {station}, twin {twin}");
        }
    }
}

#[test]
fn two_nodes_with_one_address_both_report_it() {
    let mut network = settled(&Topology::line(5), Medium::RADIO, |i, settings| {
        if i == 4 {
            settings.identity.addresses[0] = ipv4(0).into();
        }
    });
    network.run_for(secs(2));
    for (station, other) in [(0, 4), (4, 0)] {
        assert_eq!(clashes(&network, station), [Clash::Address { address: ipv4(0), with: node_id(other) }]);
    }
}

#[test]
fn a_restarted_node_does_not_take_its_old_gems_for_a_clash() {
    let mut network = settled(&Topology::grid(4, 4), Medium::RADIO.with_jitter(ms(50)), defaults);
    network.stream(0, 15, 500, ms(10));
    let is_own_gem = |it: &Message| matches!(it, Message::Gem(gem) if gem.destination == node_id(15));
    let relayed = network.transmissions().iter().filter(|sent| sent.from == 14);
    let old: Vec<_> = relayed.filter(|sent| sent.messages().iter().any(is_own_gem)).cloned().collect();
    assert!(old.len() >= 4);

    network.restart(15);
    network.run_for(ms(300));
    old.iter().for_each(|sent| network.inject(15, sent.port, &sent.bytes));
    for _ in 0..100 {
        assert!(network.stations().iter().all(|station| station.node.clashes().next().is_none()));
        network.run_for(secs(1));
    }
    assert_eq!(clashes(&network, 15), []);
}
