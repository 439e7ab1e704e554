//! Mixed MTUs.

use asnp_core::Event;
use asnp_sim::{ipv4, ipv6};
use etherparse::{Icmpv4Type, Icmpv6Type, SlicedPacket, TransportSlice, icmpv4::DestUnreachableHeader};

use crate::*;

/// A line of four whose middle link has this MTU, with and without a key.
fn lines(mtu: u16, mode: Forwarding) -> [Network; 2] {
    [None, key(1)].map(|key| {
        settled(&Topology::line(4), Medium::WIRED, |i, settings| {
            (settings.keys, settings.config.forwarding) = (Keyring::new(key.clone(), []), mode);
            if i == 1 {
                settings.ports[1].mtu = mtu;
            }
        })
    })
}

/// Sends a packet from station 0, and says whether it reached `to` once and whole.
fn crosses(network: &mut Network, to: usize, packet: &[u8]) -> bool {
    let before = network.station(to).received.len();
    network.send(0, packet);
    network.run_for(ms(200));
    network.station(to).received[before..].iter().map(|(_, packet)| &packet[..]).eq([packet])
}

/// The MTU in the last packet that station 0's host got.
fn advised_mtu(network: &Network) -> usize {
    let (_, error) = network.station(0).received.last().expect("an ICMP error");
    match SlicedPacket::from_ip(error).unwrap().transport.unwrap() {
        TransportSlice::Icmpv4(it)
            if let Icmpv4Type::DestinationUnreachable(DestUnreachableHeader::FragmentationNeeded {
                next_hop_mtu,
            }) = it.icmp_type() =>
        {
            next_hop_mtu.into()
        }
        TransportSlice::Icmpv6(it) if let Icmpv6Type::PacketTooBig { mtu } = it.icmp_type() => mtu as usize,
        other => panic!("{other:?}"),
    }
}

fn narrowings(network: &Network) -> Vec<u16> {
    let events = network.stations().iter().flat_map(|station| &station.events);
    events
        .filter_map(|(_, event)| if let Event::NarrowLink { mtu, .. } = event { Some(*mtu) } else { None })
        .collect()
}

#[test]
fn too_big_names_a_size_that_then_crosses() {
    for (link, expected) in [(1400, 1320), (1280, 1280)] {
        for mut network in
            [Forwarding::Gradient, Forwarding::Braid].into_iter().flat_map(|mode| lines(link, mode))
        {
            for ip in [ipv4, ipv6] {
                assert!(!crosses(&mut network, 3, &large(ip(0), ip(3), 1420, true)));
                assert_eq!(advised_mtu(&network), expected);
                assert!(crosses(&mut network, 3, &large(ip(0), ip(3), expected, true)));
            }
        }
    }
}

#[test]
fn what_cannot_shrink_crosses_a_1280_byte_link_in_every_mode() {
    for &(mode, _) in Forwarding::ALL {
        for mut network in lines(1280, mode) {
            assert!(crosses(&mut network, 3, &large(ipv6(0), ipv6(3), 1280, true)), "{mode}");
            assert!(crosses(&mut network, 3, &large(ipv4(0), ipv4(3), 1420, false)), "{mode}");
            assert!(crosses(&mut network, 3, &large(ipv4(0), "239.0.0.1".parse().unwrap(), 1420, true)));
            assert!(network.station(0).received.is_empty());
        }
    }
}

#[test]
fn a_link_that_silently_drops_large_frames_is_noticed() {
    for mut network in lines(1500, Forwarding::Gradient) {
        network.channel(1, 2).mtu = 1400;
        assert!(!crosses(&mut network, 3, &large(ipv4(0), ipv4(3), 1420, false)));
        network.stream(0, 3, 20, ms(100));
        assert_eq!(narrowings(&network), [1360]);
        assert!(crosses(&mut network, 3, &large(ipv4(0), ipv4(3), 1420, false)));
        assert!(!crosses(&mut network, 3, &large(ipv4(0), ipv4(3), 1420, true)));
        assert_eq!(advised_mtu(&network), 1280);

        network.channel(1, 2).mtu = 1500;
        network.stream(0, 3, 320, ms(100));
        assert!(crosses(&mut network, 3, &large(ipv4(0), ipv4(3), 1420, true)), "the link has widened");
    }
}

#[test]
fn the_end_that_misses_full_size_probes_says_so_too() {
    for (mtu, expected) in [(1500, false), (1010, true)] {
        let mut network = settled(&Topology::line(2), Medium::WIRED, defaults);
        network.channel(0, 1).mtu = mtu;
        network.stream(0, 1, 100, ms(100));
        let mut events = network.station(1).events.iter();
        assert_eq!(
            events.any(|(_, event)| matches!(event, Event::LargeFramesMissed { .. })),
            expected,
            "{mtu}"
        );
    }
}

#[test]
fn a_lossy_link_is_not_taken_for_a_narrow_one() {
    for (loss, seed) in [0.1, 0.2, 0.3].into_iter().flat_map(|loss| (0..6).map(move |seed| (loss, seed))) {
        let mut network =
            Network::new(&Topology::line(2), Medium::WIRED.with_loss(loss), seed, defaults).unwrap();
        network.stream(0, 1, 3000, ms(200));
        assert_eq!(narrowings(&network), [0; 0], "loss {loss}, seed {seed}");
    }
}

#[test]
fn a_jumbo_link_is_not_probed_beyond_the_largest_frame() {
    let mut network = settled(&Topology::line(2), Medium::WIRED, |_, settings| settings.ports[0].mtu = 9000);
    network.stream(0, 1, 20, ms(100));
    assert_eq!(network.transmissions().iter().map(|sent| sent.bytes.len()).max(), Some(asnp_core::MAX_FRAME));
}

#[test]
fn a_flood_that_arrives_in_pieces_is_relayed_after_its_wait() {
    // Stations 1 and 2 hear each other, so 2 waits before it relays to 3.
    let mut topology = Topology::line(4);
    topology.links.push((0, 2));
    let mut network = settled(&topology, Medium::RADIO, |_, settings| settings.ports[0].mtu = 1280);
    assert!(crosses(&mut network, 3, &large(ipv4(0), "239.0.0.1".parse().unwrap(), 1280, true)));
}
