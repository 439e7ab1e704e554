//! Neighbours, link quality and costs.

use asnp_core::{Event, Port, PortId, config::Metric};
use asnp_sim::node_id;
use asnp_wire::Cost;

use crate::*;

/// Each time that one of a station's links came up or went down.
fn changes(network: &Network, station: usize) -> Vec<bool> {
    let change = |(_, event): &(_, Event)| match *event {
        Event::Neighbor { up, .. } => Some(up),
        _ => None,
    };
    network.station(station).events.iter().filter_map(change).collect()
}

#[test]
fn a_new_link_is_confirmed_both_ways_within_a_tenth_of_a_second() {
    let mut network = Network::new(&Topology::line(2), Medium::WIRED, 1, defaults).unwrap();
    network.run_for(ms(100));
    for (station, peer) in [(0, 1), (1, 0)] {
        let (_, neighbor) = network.station(station).node.neighbors().next().unwrap();
        assert_eq!((neighbor.node, neighbor.cost), (node_id(peer), Cost::UNIT));
    }
}

#[test]
fn a_one_way_link_is_heard_but_never_used() {
    let mut network = Network::new(&ring(3), Medium::RADIO, 1, defaults).unwrap();
    network.channel(0, 2).delivery = 0.0;
    network.run_for(secs(5));
    let (_, heard) = network.station(0).node.neighbors().find(|(_, it)| it.node == node_id(2)).unwrap();
    assert!(!heard.is_up());
    assert_eq!(network.station(0).next_hops(node_id(2)), [node_id(1)]);
    assert_eq!(network.station(2).next_hops(node_id(0)), [node_id(1)]);
}

#[test]
fn a_link_that_turns_one_way_goes_down_at_both_ends() {
    let mut network = settled(&Topology::line(2), Medium::WIRED, defaults);
    network.channel(0, 1).delivery = 0.0;
    network.run_for(secs(6));
    assert_eq!([changes(&network, 0), changes(&network, 1)], [[true, false]; 2]);
}

#[test]
fn a_lossy_link_stays_up_whether_idle_or_busy() {
    for (loss, seed) in [0.1, 0.2, 0.3].into_iter().flat_map(|loss| (0..8).map(move |seed| (loss, seed))) {
        let mut network =
            Network::new(&Topology::line(2), Medium::WIRED.with_loss(loss), seed, defaults).unwrap();
        network.run_for(secs(300));
        network.stream(0, 1, 3000, ms(100));
        assert_eq!([changes(&network, 0), changes(&network, 1)], [[true]; 2], "loss {loss}, seed {seed}");
    }
}

#[test]
fn a_flow_does_not_flap_between_equally_lossy_paths() {
    for loss in [0.1, 0.2, 0.3] {
        let mut network = settled(&diamond(), Medium::RADIO.with_loss(loss), defaults);
        network.run_for(secs(40));
        network.record();
        let sent = network.stream(0, 3, 3000, ms(100));
        let first_hops: Vec<_> =
            data(&network).iter().filter(|it| it.from == 0).map(|it| it.header().receiver()).collect();
        let switches = first_hops.windows(2).filter(|pair| pair[0] != pair[1]).count();
        assert!(switches <= 10, "{switches} switches in five minutes at {loss} loss");
        assert!(missed(&network, 3, sent).len() <= 6);
    }
}

#[test]
fn a_dear_port_is_avoided() {
    let network = settled(&ring(3), Medium::WIRED, |i, settings| {
        if i == 0 {
            settings.ports[0].cost = 5;
        }
    });
    assert_eq!(network.station(0).next_hops(node_id(1)), [node_id(2), node_id(1)]);
    assert_eq!(network.station(1).next_hops(node_id(0))[0], node_id(0));
}

#[test]
fn etx_goes_round_a_bad_link_that_hop_count_takes() {
    for (metric, via) in [(Metric::Etx, 1), (Metric::Hops, 2)] {
        let mut network = settled(&ring(3), Medium::RADIO, |_, it| it.config.link.metric = metric);
        network.set_delivery(0, 2, 0.45);
        network.run_for(secs(60));
        assert_eq!(network.station(0).next_hops(node_id(2))[0], node_id(via), "{metric:?}");
    }
}

#[test]
fn a_port_that_loses_carrier_is_left_at_once_and_greeted_on_its_return() {
    let mut network = settled(&ring(3), Medium::WIRED, defaults);
    let port = network.station(0).settings.ports[0];
    network.control(0, |node, now| node.set_port(now, PortId(0), Some(Port { up: false, ..port })));
    assert_eq!(network.station(0).next_hops(node_id(1)), [node_id(2)]);
    network.control(0, |node, now| node.set_port(now, PortId(0), Some(port)));
    network.run_for(ms(200));
    assert_eq!(network.station(0).next_hops(node_id(1))[0], node_id(1));
}

#[test]
fn a_goodbye_takes_the_link_down_without_a_timeout() {
    let mut network = settled(&Topology::line(2), Medium::WIRED, defaults);
    network.control(1, |node, _| node.say_goodbye());
    network.run_for(ms(1));
    assert_eq!(changes(&network, 0), [true, false]);
}
