//! Sealed links.

use asnp_core::{
    DropReason::{Duplicate, Forged, Replayed, Unconfirmed, UnknownKey, Unsealed},
    PortId,
};
use asnp_sim::{ipv4, node_id};
use asnp_wire::{Flags, Mac};

use crate::*;

const PORT: PortId = PortId(0);

fn pair() -> Network {
    settled(&Topology::line(2), Medium::RADIO, keyed)
}

/// A frame with a datagram that station 0 has sent and station 1 has not heard.
fn withheld(network: &mut Network, destination: IpAddr) -> (Vec<u8>, u32) {
    network.cut(0, 1);
    let number = network.send_to(0, destination);
    network.heal(0, 1);
    (data(network).last().unwrap().bytes.to_vec(), number)
}

/// All that station 0 has sent.
fn recording(network: &Network) -> Vec<Transmission> {
    network.transmissions().iter().filter(|sent| sent.from == 0).cloned().collect()
}

#[test]
fn a_cold_keyed_line_carries_traffic_in_every_mode() {
    let modes = Forwarding::ALL.iter().map(|&(mode, _)| (mode, true)).chain([(Forwarding::Selective, false)]);
    for ((mode, heartbeats), medium) in modes.flat_map(|mode| MEDIA.map(|medium| (mode, medium))) {
        let mut network = Network::new(&Topology::line(5), medium, 1, |i, settings| {
            keyed(i, settings);
            (settings.config.forwarding, settings.config.link.heartbeats) = (mode, heartbeats);
        })
        .unwrap();
        network.run_for(secs(1));
        for (from, to) in [(0, 4), (4, 0)] {
            let sent = network.stream(from, to, 20, ms(100));
            assert_eq!(missed(&network, to, sent), [0; 0], "{mode}, {heartbeats}, {medium:?}");
        }
    }
}

#[test]
fn a_node_without_the_key_gets_nothing_in_and_changes_no_table() {
    for (outsider, reason) in [(None, Unsealed), (key(2), UnknownKey)] {
        let mut network = settled(&Topology::line(2), Medium::RADIO, |i, settings| {
            settings.keys = Keyring::new(if i == 0 { outsider.clone() } else { key(1) }, []);
        });
        network.send_to(0, "239.0.0.1".parse().unwrap());
        network.stream(0, 1, 10, ms(100));
        let station = network.station(1);
        assert!(station.counters().received > 10);
        assert_eq!(dropped(&network, 1, reason), station.counters().received);
        assert!(station.received.is_empty() && station.events.is_empty());
        let (node, shared) = (&station.node, station.node.shared());
        assert_eq!([node.neighbors().count(), node.route_count(), shared.origins()], [0; 3]);
        assert_eq!(shared.directory().holder(ipv4(0)), None);
    }
}

#[test]
fn no_payload_or_name_is_on_the_wire() {
    for sealed in [false, true] {
        let configure = if sealed { keyed } else { defaults };
        let mut network = Network::new(&Topology::line(3), Medium::WIRED, 1, configure).unwrap();
        network.record();
        network.run_for(secs(1));
        network.send(0, &large(ipv4(0), ipv4(2), 100, true));
        network.run_for(ms(10));
        assert_eq!(network.station(2).received.len(), 1);
        for secret in [b"station-", &[FILLER; 8]] {
            let mut frames = network.transmissions().iter();
            assert_eq!(frames.any(|sent| sent.bytes.windows(8).any(|bytes| bytes == secret)), !sealed);
        }
    }
}

#[test]
fn a_flipped_bit_anywhere_is_refused_and_does_not_spoil_the_real_frame() {
    let mut network = pair();
    let (frame, number) = withheld(&mut network, ipv4(1));
    network.record();
    for bit in 0..8 * frame.len() {
        let mut damaged = frame.clone();
        damaged[bit / 8] ^= 1 << (bit % 8);
        network.inject(1, PORT, &damaged);
    }
    assert!(network.station(1).received.is_empty() && network.transmissions().is_empty());
    assert!(dropped(&network, 1, Forged) > 6 * frame.len() as u64);
    network.inject(1, PORT, &frame);
    assert_eq!(network.station(1).numbers(), [number]);
}

#[test]
fn a_replay_is_refused_even_after_the_receiver_restarts() {
    let mut network = Network::new(&Topology::line(2), Medium::RADIO, 1, keyed).unwrap();
    network.record();
    network.run_for(secs(1));
    network.stream(0, 1, 10, ms(10));
    let (old, frames) = (recording(&network), data(&network).into_iter().cloned().collect::<Vec<_>>());
    frames.iter().for_each(|sent| network.inject(1, PORT, &sent.bytes));
    assert_eq!((dropped(&network, 1, Replayed), network.station(1).received.len()), (10, 10));

    // The recording has the answer to the first challenge of the receiver's last run.
    network.cut(0, 1);
    network.run_for(ms(1));
    network.restart(1);
    for sent in old.iter().chain(&old) {
        network.inject(1, PORT, &sent.bytes);
        network.run_for(ms(30));
    }
    assert_eq!(dropped(&network, 1, Unconfirmed), 2 * old.len() as u64);
    assert_eq!(network.station(1).node.neighbors().count(), 0);

    network.heal(0, 1);
    network.run_for(secs(3));
    old.iter().for_each(|sent| network.inject(1, PORT, &sent.bytes));
    assert_eq!(dropped(&network, 1, Replayed), old.len() as u64);
    let sent = network.stream(0, 1, 1, ms(10));
    assert!(network.station(1).numbers().into_iter().eq(sent));
}

#[test]
fn a_frame_from_before_the_sender_restarted_is_refused() {
    let mut network = pair();
    let (frame, _) = withheld(&mut network, ipv4(1));
    network.restart(0);
    network.run_for(secs(3));
    network.inject(1, PORT, &frame);
    let sent = network.stream(0, 1, 1, ms(10));
    assert!(network.station(1).numbers().into_iter().eq(sent));
}

#[test]
fn a_node_does_not_challenge_its_own_reflection() {
    let mut network = pair();
    network.run_for(secs(2));
    let own = recording(&network).into_iter().find(|sent| sent.header().receiver() == Mac::BROADCAST);
    network.record();
    network.inject(0, PORT, &own.unwrap().bytes);
    assert_eq!((dropped(&network, 0, Duplicate), network.transmissions().len()), (1, 0));
}

#[test]
fn a_broadcast_that_is_delayed_behind_many_unicasts_is_accepted() {
    let mut network = settled(&Topology::line(2), Medium::RADIO, |i, settings| {
        keyed(i, settings);
        settings.config.limits.duplicate_window = 65_536;
    });
    let (frame, number) = withheld(&mut network, "239.0.0.1".parse().unwrap());
    network.stream(0, 1, 20_000, Duration::from_micros(1));
    network.run_for(ms(1));
    network.inject(1, PORT, &frame);
    assert_eq!(dropped(&network, 1, Replayed), 0);
    assert_eq!(network.station(1).numbers().last(), Some(&number));
}

#[test]
fn no_nonce_repeats_across_ports_restarts_and_changes_of_key() {
    let mut network = settled(&ring(3), Medium::WIRED, keyed);
    for round in 0..4 {
        network.control(0, |node, _| node.set_keys(Keyring::new(key(1), [key(round)])));
        network.stream(0, 1, 20, ms(100));
        network.restart(usize::from(round) % 3);
    }
    let mut seen = std::collections::HashSet::new();
    for sent in network.transmissions() {
        let salt_and_counter = &sent.bytes[sent.frame().bytes().len()..][4..20];
        assert!(seen.insert((salt_and_counter, sent.header().receiver() == Mac::BROADCAST)));
    }
}

#[test]
fn a_key_is_introduced_rotated_and_removed_node_by_node_without_loss() {
    for medium in MEDIA {
        let mut network = settled(&Topology::line(4), medium, defaults);
        for (old, new) in [(None, key(1)), (key(1), key(2)), (key(2), None)] {
            let stages = [
                Keyring::new(old.clone(), [new.clone()]),
                Keyring::new(new.clone(), [old]),
                Keyring::new(new.clone(), []),
            ];
            for (keys, station) in stages.iter().flat_map(|keys| [2, 0, 3, 1].map(|station| (keys, station)))
            {
                let in_flight = network.stream(0, 3, 1, Duration::from_micros(300));
                network.control(station, |node, _| node.set_keys(keys.clone()));
                let (there, back) = (network.stream(0, 3, 30, ms(10)), network.stream(3, 0, 30, ms(10)));
                assert_arrived(&network, 3, in_flight.start..there.end);
                assert_arrived(&network, 0, back);
            }
            let last = network.transmissions().last().unwrap().header();
            assert_eq!(last.flags.contains(Flags::SEALED), new.is_some());
        }
        assert_eq!(network.station(0).next_hops(node_id(3)), [node_id(1)]);
    }
}
