//! A loaded program with a port to receive on and one to leave by, in a network namespace of its own.

use std::{os::fd::AsRawFd, process::Command};

use asnp_ebpf::{OBJECT, map, program};
use asnp_maps::{Counters, MAX_QUEUES, Neighbor, Port, Route, Settings, Usage, home_slot};
use asnp_wire::{ETHERTYPE_LINK, Frame, Header, Kind, Mac, Mode, NodeId};
use libbpf_rs::{Map, MapCore, MapFlags, Object, ObjectBuilder, ProgramInput};
use nix::{
    net::if_::if_nametoindex,
    sched::{CloneFlags, unshare},
};
use socket2::{Socket, Type};
use zerocopy::{FromBytes, Immutable, IntoBytes};

pub const DROP: u32 = 1;
pub const PASS: u32 = 2;
pub const REDIRECT: u32 = 4;

pub const NODE: u32 = 0x0102_0304;
pub const ORIGIN: u32 = 0x0a0b_0c0d;
pub const DESTINATION: u32 = 0x1122_3344;
pub const SENDER: Mac = Mac([2, 1, 2, 3, 4, 5]);
pub const IN: u32 = 15;
pub const OUT: u32 = 3;
pub const SLOT: u32 = 191;
pub const IN_MAC: Mac = Mac([2, 11, 12, 13, 14, 15]);
pub const OUT_MAC: Mac = Mac([2, 21, 22, 23, 24, 25]);
pub const NEXT: Neighbor =
    Neighbor { node: 9, cost: 16, mtu: 1000, mac: [2, 31, 32, 33, 34, 35], port: OUT as u8, near: 0 };
pub const ROUTE: Route = Route {
    destination: DESTINATION,
    next_hops: [SLOT as u8, 1, 0, 0],
    costs: [16, 32, 0, 0],
    count: 2,
    hops: 1,
    width: 1,
    shares: [0; 4],
    reserved: 0,
};

/// The header of a frame that may be offloaded.
pub fn transit() -> Header {
    let mut header =
        Header::new(ETHERTYPE_LINK, Kind::IP, Mode::GRADIENT, NodeId(ORIGIN), NodeId(DESTINATION));
    header.set_link(SENDER, IN_MAC);
    (header.hop_limit, header.ttl, header.hops) = (20, 10, 3);
    header
}

pub fn frame(header: &Header, payload_len: usize) -> Vec<u8> {
    let payload: Vec<u8> = (0..payload_len).map(|i| i as u8).collect();
    Frame::write(&mut [0; 2048], header, &[], &payload).unwrap().bytes().to_vec()
}

/// What one run of the program did.
#[derive(Debug, PartialEq)]
pub struct Outcome {
    pub verdict: u32,
    pub frame: Vec<u8>,
    pub counted: Counters,
}

/// An unbound AF_XDP socket. Newer kernels let it into a map only if it has a receive ring.
fn xdp_socket() -> Socket {
    let (socket, entries) = (Socket::new(libc::AF_XDP.into(), Type::RAW, None).unwrap(), 64_u32);
    // SAFETY: the pointer and the length describe `entries`.
    let status = unsafe {
        libc::setsockopt(socket.as_raw_fd(), libc::SOL_XDP, libc::XDP_RX_RING, (&raw const entries).cast(), 4)
    };
    assert_eq!(status, 0);
    socket
}

pub struct Rig {
    object: Object,
    pub ingress: Port,
    pub egress: Port,
    socket: Socket,
}

impl Rig {
    /// Moves this thread to a new namespace. Queue 0 has a socket, and `transit()` has all that it needs.
    pub fn new(offload: bool) -> Self {
        unshare(CloneFlags::CLONE_NEWNET).expect("these tests need root");
        let veth = "link add in numrxqueues 257 type veth peer name out".split(' ');
        assert!(Command::new("ip").args(veth).status().unwrap().success());
        let port = |name, mac: Mac| Port {
            ifindex: if_nametoindex(name).unwrap(),
            mtu: 1500,
            up: 1,
            mac: mac.0,
            ..Port::default()
        };

        let mut open = ObjectBuilder::default().open_memory(OBJECT).unwrap();
        let mut constants =
            open.maps_mut().find(|map| map.name().as_encoded_bytes().ends_with(b".rodata")).unwrap();
        constants.set_initial_value(Settings { node: NODE, offload: offload.into() }.as_bytes()).unwrap();
        let rig = Self {
            object: open.load().unwrap(),
            ingress: port("in", IN_MAC),
            egress: port("out", OUT_MAC),
            socket: xdp_socket(),
        };
        rig.map(map::ETHERTYPES).update(ETHERTYPE_LINK.as_bytes(), &[1], MapFlags::ANY).unwrap();
        rig.add_socket(IN, 0);
        rig.restore();
        rig
    }

    /// Puts back the entries that `transit()` depends on.
    pub fn restore(&self) {
        self.set(map::PORTS, IN, &self.ingress);
        self.set(map::PORTS, OUT, &self.egress);
        self.set(map::NEIGHBORS, SLOT, &NEXT);
        self.set(map::ROUTES, home_slot(DESTINATION) as u32, &ROUTE);
        self.map(map::EGRESS).update(OUT.as_bytes(), self.egress.ifindex.as_bytes(), MapFlags::ANY).unwrap();
    }

    pub fn map(&self, name: &str) -> Map<'_> {
        self.object.maps().find(|map| map.name() == name).unwrap()
    }

    pub fn add_socket(&self, port: u32, queue: u32) {
        let index = port * MAX_QUEUES as u32 + queue;
        self.map(map::SOCKETS)
            .update(index.as_bytes(), self.socket.as_raw_fd().as_bytes(), MapFlags::ANY)
            .unwrap();
    }

    /// Writes a whole entry, marked as used.
    pub fn set(&self, table: &str, index: u32, value: &(impl IntoBytes + Immutable)) {
        self.set_entry(table, index, 2, Usage::Used as u32, value);
    }

    pub fn set_entry(
        &self,
        table: &str,
        index: u32,
        version: u32,
        used: u32,
        value: &(impl IntoBytes + Immutable),
    ) {
        let entry = [version.as_bytes(), used.as_bytes(), value.as_bytes()].concat();
        self.map(table).update(index.as_bytes(), &entry, MapFlags::ANY).unwrap();
    }

    pub fn run(&self, frame: &[u8]) -> Outcome {
        self.run_on_queue(frame, 0)
    }

    pub fn run_on_queue(&self, frame: &[u8], queue: u32) -> Outcome {
        let before = self.counters();
        let mut context = [0, frame.len() as u32, 0, self.ingress.ifindex, queue, 0];
        let mut result = [0; 2048];
        let input = ProgramInput {
            context_in: Some(context.as_mut_bytes()),
            data_in: Some(frame),
            data_out: Some(&mut result),
            ..Default::default()
        };
        let classify = self.object.progs_mut().find(|each| each.name() == program::CLASSIFY).unwrap();
        let output = classify.test_run(input).unwrap();
        let change: Vec<u64> =
            self.counters().iter().zip(before).map(|(after, before)| after - before).collect();
        Outcome {
            verdict: output.return_value,
            frame: output.data.unwrap().to_vec(),
            counted: Counters::read_from_bytes(change.as_bytes()).unwrap(),
        }
    }

    fn counters(&self) -> [u64; size_of::<Counters>() / 8] {
        let cpus = self.map(map::COUNTERS).lookup_percpu(0u32.as_bytes(), MapFlags::ANY).unwrap().unwrap();
        std::array::from_fn(|i| cpus.iter().map(|cpu| u64::from_ne_bytes(cpu.as_chunks().0[i])).sum())
    }

    #[track_caller]
    pub fn assert_goes_to_worker(&self, frame: &[u8], case: &str) {
        let counted = Counters { redirected: 1, ..Counters::default() };
        assert_eq!(self.run(frame), Outcome { verdict: REDIRECT, frame: frame.to_vec(), counted }, "{case}");
    }
}
