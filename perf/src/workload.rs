//! A forwarding engine with full tables, and frames to feed it, without any I/O.

use std::{
    hint::black_box,
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};
use asnp_core::{Engine, Identity, Node, Notice, Port, PortId, Shared, Sink, Verdict, config::Config};
use asnp_maps::{ROUTE_SLOTS, Route, Tables};
use asnp_wire::{
    Cost, ETHERTYPE_FLOOD, ETHERTYPE_LINK, Epoch, Extension, Flags, Frame, HEADER_LEN, Header, Heard,
    Heartbeat, Kind, Mac, Message, Mode, NodeId, Quality,
};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::{
    case::Case,
    traffic::{GENERATOR, ROUTER, SINK},
};

/// A worker's default batch.
pub const BATCH: usize = 64;
const FRAME_LEN: usize = 64;
const INGRESS: PortId = PortId(0);

type Batch = [[u8; FRAME_LEN]; BATCH];

fn mac(node: NodeId, port: u8) -> Mac {
    Mac([2, 0, 0, 0, node.0 as u8, port])
}

/// Takes what the engine produces, and does nothing with it.
struct Discard;

impl Sink for Discard {
    fn transmit(&mut self, _: PortId, frame: &[u8]) {
        black_box(frame);
    }

    fn deliver(&mut self, packet: &[u8]) {
        black_box(packet);
    }

    fn notify(&mut self, _: Notice) -> bool {
        true
    }
}

/// A relay between two neighbours. Each frame is from one of `nodes` and for another, picked at random.
pub struct Workload {
    case: Case,
    engine: Engine,
    /// Each node with the next sequence number of its own.
    nodes: Vec<(NodeId, u32)>,
    random: Xoshiro256PlusPlus,
    now: asnp_core::Instant,
    batch: Box<Batch>,
}

impl Workload {
    /// Fills the tables, and every origin's whole duplicate window, as a long run would.
    pub fn new(case: Case, nodes: u32) -> Result<Self> {
        let mut config = Config::default();
        (config.budget.flood_rate, config.budget.flood_burst) = (1_000_000_000, 1_000_000_000);
        let window = config.limits.duplicate_window;
        let identity = Identity { node: ROUTER, name: String::new(), addresses: Vec::new() };
        let shared = Shared::new(config, identity, Tables::on_heap(ROUTE_SLOTS / 2), 1)?;
        let now = asnp_core::Instant(1_000_000_000);
        let mut node = Node::new(shared.clone(), now, 2);
        meet(&mut node, now, 0, GENERATOR)?;
        meet(&mut node, now, 1, SINK)?;
        let (to_sink, _) = shared.tables().routes.get(SINK.0).expect("the sink is a neighbour");

        let mut random = Xoshiro256PlusPlus::seed_from_u64(3);
        let nodes: Vec<_> = (0..nodes).map(|_| (NodeId(random.random_range(16..u32::MAX)), 0)).collect();
        for &(NodeId(destination), _) in &nodes {
            ensure!(
                shared.tables().routes.insert(&Route { destination, ..to_sink }),
                "the route table is full"
            );
        }
        let batch = Box::new([[0; _]; _]);
        let mut workload = Self { case, engine: Engine::new(shared, 4), nodes, random, now, batch };
        workload.engine.begin(now);
        for index in 0..workload.nodes.len() {
            // Windows share pages, so a packet in each cache line of a few brings them all into memory.
            let step = if index % 32 == 0 { 256 } else { window as usize };
            let first = workload.random.random_range(0..window);
            for sequence in (first..=first + window).step_by(step) {
                workload.nodes[index].1 = sequence + 32;
                workload.write(0, index, index)?;
                let _ = workload.engine.receive(INGRESS, &mut workload.batch[0], &mut Discard);
            }
        }
        Ok(workload)
    }

    /// Forwards `batches` batches, and returns the time that the engine took.
    pub fn run(&mut self, batches: usize) -> Result<Duration> {
        let mut spent = Duration::ZERO;
        for _ in 0..batches {
            for place in 0..BATCH {
                let (origin, destination) = (self.pick(), self.pick());
                self.write(place, origin, destination)?;
            }
            self.now = self.now + Duration::from_micros(5);
            let (before, start) = (self.engine.counters.forwarded, Instant::now());
            measured_batch(&mut self.engine, self.now, &mut self.batch);
            spent += start.elapsed();
            let sent = (self.engine.counters.forwarded - before) as usize;
            ensure!(sent == BATCH, "the engine relayed {sent} of {BATCH} frames: {:?}", self.engine.counters);
        }
        Ok(spent)
    }

    fn pick(&mut self) -> usize {
        self.random.random_range(0..self.nodes.len())
    }

    fn write(&mut self, place: usize, origin: usize, destination: usize) -> Result<()> {
        let (destination, (origin, sequence)) = (self.nodes[destination].0, &mut self.nodes[origin]);
        let mut header = match self.case {
            Case::Flood => Header::new(ETHERTYPE_FLOOD, Kind::DATASET, Mode::PRUNED, *origin, NodeId(7)),
            Case::Braid => Header::new(ETHERTYPE_LINK, Kind::IP, Mode::BRAID, *origin, destination),
            Case::Selective => Header::new(ETHERTYPE_LINK, Kind::IP, Mode::SELECTIVE, *origin, destination),
            _ => Header::new(ETHERTYPE_LINK, Kind::IP, Mode::GRADIENT, *origin, destination),
        };
        header.flags.set(Flags::COPIED, header.mode != Mode::GRADIENT);
        header.set_link(
            mac(GENERATOR, 0),
            if header.mode == Mode::GRADIENT { mac(ROUTER, 0) } else { Mac::BROADCAST },
        );
        if self.case == Case::Selective {
            header.ttl = 3;
        }
        header.set_number(Epoch(1), *sequence);
        *sequence += 1;
        let braid = [Extension::NextHops(&[ROUTER.0.to_be_bytes(), [0; 4]])];
        let (extensions, used) = if self.case == Case::Braid { (&braid[..], 10) } else { (&[][..], 0) };
        Frame::write(&mut self.batch[place], &header, extensions, &[0; FRAME_LEN - HEADER_LEN][used..])?;
        Ok(())
    }
}

/// What a worker does with a batch. Callgrind counts the instructions inside this function.
#[inline(never)]
#[unsafe(no_mangle)]
fn measured_batch(engine: &mut Engine, now: asnp_core::Instant, batch: &mut Batch) {
    engine.begin(now);
    let mut transmit = [(INGRESS, 0); BATCH];
    // Hidden, since a worker learns the port and the lengths only as frames arrive.
    let (ingress, lengths) = black_box((INGRESS, &[FRAME_LEN as u8; BATCH]));
    for ((frame, &len), descriptor) in batch.iter_mut().zip(lengths).zip(&mut transmit) {
        if let Verdict::Send { port, len } = engine.receive(ingress, &mut frame[..len.into()], &mut Discard) {
            *descriptor = (port, len);
        }
    }
    black_box(&transmit);
}

/// Gives the node a port, with one neighbour on it.
fn meet(node: &mut Node, now: asnp_core::Instant, port: u8, neighbor: NodeId) -> Result<()> {
    let own = Port { ifindex: u32::from(port) + 1, mac: mac(ROUTER, port), mtu: 1500, up: true, cost: 1 };
    node.set_port(now, PortId(port), Some(own));
    let heard =
        Heard { node: ROUTER, quality: Quality::PERFECT, delivery: Quality::PERFECT, cost: Cost::UNIT };
    let heartbeat =
        Heartbeat { interval: Duration::from_secs(1), mtu: 1500, strategy: 1, neighbors: vec![heard] };
    let mut header = Header::new(ETHERTYPE_LINK, Kind::CONTROL, Mode::LINK, neighbor, NodeId::ALL);
    header.set_link(mac(neighbor, 0), Mac::BROADCAST);
    let (payload, mut buffer) = (Message::encode([&Message::Heartbeat(heartbeat)]), [0; 128]);
    let frame = Frame::write(&mut buffer, &header, &[], &payload)?.bytes().into();
    node.handle_notice(now, Notice::Link { port: PortId(port), frame });
    Ok(())
}
