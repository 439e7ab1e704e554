//! One engine, fed frames directly.

mod allocation;
mod seal;
mod window;

use std::sync::Arc;

use asnp_core::{Engine, Identity, Notice, PortId, Shared, Sink, Verdict, config::Config};
use asnp_maps::{Neighbor, Port, Route, Tables};
use asnp_wire::{ETHERTYPE_LINK, Epoch, Extension, Frame, Header, Kind, Mac, Mode, NodeId};

const RELAY: NodeId = NodeId(1);
const SOURCE: NodeId = NodeId(100);
const DESTINATION: NodeId = NodeId(200);

/// Counts the further copies that the engine sends.
#[derive(Default)]
struct Copies(u64);

impl Sink for Copies {
    fn transmit(&mut self, _: PortId, _: &[u8]) {
        self.0 += 1;
    }

    fn deliver(&mut self, _: &[u8]) {
        panic!("no frame here is for the host");
    }

    fn notify(&mut self, _: Notice) -> bool {
        true
    }
}

/// A node with a neighbour on port 0, where frames arrive, and a route by way of ports 1 and 2.
struct Relay {
    shared: Arc<Shared>,
    engine: Engine,
    copies: Copies,
}

impl Relay {
    fn new(config: Config) -> Self {
        let tables = Tables::on_heap(16);
        for port in 0..3 {
            let (index, mtu) = (usize::from(port), 1500);
            let mac = [2, 0, 0, 0, 0, port];
            tables.ports[index].write(&Port { ifindex: 1, mtu, up: 1, mac, ..Port::default() });
            let (node, mac) = (10 + u32::from(port), [2, 0, 0, 0, 1, port]);
            tables.neighbors[index].write(&Neighbor { node, cost: 16, mtu, mac, port, near: 0 });
        }
        let route = Route {
            destination: DESTINATION.0,
            next_hops: [1, 2, 0, 0],
            count: 2,
            hops: 2,
            ..Route::default()
        };
        assert!(tables.routes.insert(&route));
        let identity = Identity { node: RELAY, name: String::new(), addresses: Vec::new() };
        let shared = Shared::new(config, identity, tables, 1).unwrap();
        Self { engine: Engine::new(Arc::clone(&shared), 1), shared, copies: Copies::default() }
    }

    fn receive(&mut self, header: &Header, extensions: &[Extension<'_>], payload: &[u8]) -> Verdict {
        let mut buffer = [0; 128];
        Frame::write(&mut buffer, header, extensions, payload).unwrap();
        self.engine.receive(PortId(0), &mut buffer, &mut self.copies)
    }
}

fn header(mode: Mode, origin: NodeId, epoch: u32, sequence: u32) -> Header {
    let mut header = Header::new(ETHERTYPE_LINK, Kind::IP, mode, origin, DESTINATION);
    header.set_link(Mac([2, 0, 0, 0, 1, 0]), Mac::BROADCAST);
    header.set_number(Epoch(epoch), sequence);
    header
}
