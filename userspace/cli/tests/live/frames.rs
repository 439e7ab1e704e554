//! Frames made by hand, for tests that must choose exactly what a router receives, and when.

use std::{fs, net::Ipv4Addr};

use anyhow::{Context, Result};
use asnp_lab::{Mesh, MeshBuilder, PacketSocket, Router, Signal, wait_until};
use asnp_wire::{ETHERTYPE_LINK, Epoch, Extension, Frame, Header, Kind, Mac, Mode, NodeId};
use etherparse::PacketBuilder;

use crate::support::{NO_FLOOD_BUDGET, PATIENCE};

/// The origin of these frames, which is in no mesh.
pub const STRANGER: NodeId = NodeId(0x7777);
/// A destination that is in no mesh.
pub const NOWHERE: NodeId = NodeId(0x9999);

pub fn id(node: usize) -> NodeId {
    NodeId(node as u32 + 1)
}

/// Builds a mesh and starts only `node`, without heartbeats. Nothing but the test then wakes its workers,
/// so a frame that they leave in a ring stays there.
pub fn lone_router(plan: MeshBuilder, node: usize) -> Result<Mesh> {
    let mesh = plan.toml("forwarding = 'flood'\nlink.heartbeats = false").toml(NO_FLOOD_BUDGET).build()?;
    mesh[node].start()?;
    Ok(mesh)
}

/// One of a router's cables, on which the test speaks for the peer.
pub struct Cable {
    pub tap: PacketSocket,
    near: Mac,
    far: Mac,
}

impl Cable {
    pub fn new(mesh: &Mesh, node: usize, peer: usize) -> Result<Self> {
        let (near, far) = (Mac(mesh.mac(node, peer).0), Mac(mesh.mac(peer, node).0));
        Ok(Self { tap: mesh.tap(node, peer)?, near, far })
    }

    /// The header of one of the stranger's packets, as the peer would relay it.
    pub fn header(&self, mode: Mode, destination: NodeId, sequence: u32) -> Header {
        let mut header = Header::new(ETHERTYPE_LINK, Kind::IP, mode, STRANGER, destination);
        header.set_link(self.far, self.near);
        header.set_number(Epoch(1), sequence);
        header
    }

    /// Sends a packet that the router will flood on.
    pub fn flood(&self, sequence: u32) -> Result<()> {
        self.tap.send(&frame(&self.header(Mode::FLOOD, NOWHERE, sequence), &[], &payload(sequence)))
    }

    /// The next of the stranger's packets that the router sends.
    pub fn receive(&self) -> Result<Vec<u8>> {
        let ours = |bytes: &[u8]| Frame::parse(bytes).is_ok_and(|frame| frame.header().origin() == STRANGER);
        self.tap.receive_where(PATIENCE, ours)?.context("the router did not relay a frame")
    }

    /// Checks that these floods come next, intact, in order and from the port's own address.
    pub fn expect_floods(&self, sequences: impl IntoIterator<Item = u32>) -> Result<()> {
        for sequence in sequences {
            let bytes = self.receive().with_context(|| format!("waiting for packet {sequence}"))?;
            let frame = Frame::parse(&bytes)?;
            assert_eq!((frame.header().sequence(), frame.header().sender()), (sequence, self.near));
            assert_eq!(frame.payload(), payload(sequence));
        }
        Ok(())
    }
}

pub fn frame(header: &Header, extensions: &[Extension<'_>], payload: &[u8]) -> Vec<u8> {
    Frame::write(&mut [0; 2048], header, extensions, payload).expect("it fits").bytes().to_vec()
}

/// `frame` with an 802.1Q tag, of which the low twelve bits are the VLAN.
pub fn tagged(frame: &[u8], tag: u16) -> Vec<u8> {
    [&frame[..12], &[0x81, 0x00], &tag.to_be_bytes(), &frame[12..]].concat()
}

/// Up to 1400 bytes, whose length and content differ from packet to packet.
pub fn payload(sequence: u32) -> Vec<u8> {
    (0..=sequence * 37 % 350).flat_map(|word| (sequence << 12 | word).to_be_bytes()).collect()
}

/// An IP packet from the stranger to a UDP port of `node`.
pub fn datagram(node: usize, port: u16, data: &[u8]) -> Vec<u8> {
    let (from, to) = (Ipv4Addr::new(198, 18, 7, 7), Ipv4Addr::new(198, 18, 0, node as u8 + 1));
    let mut packet = Vec::new();
    PacketBuilder::ipv4(from.octets(), to.octets(), 64)
        .udp(9, port)
        .write(&mut packet, data)
        .expect("it fits");
    packet
}

/// Holds a router still during `work`, so that it then finds all that was sent at once.
pub fn while_paused(router: &Router, work: impl FnOnce() -> Result<()>) -> Result<()> {
    router.signal(Signal::SIGSTOP)?;
    let threads: Vec<_> = fs::read_dir(format!("/proc/{}/task", router.pid()?))?.collect::<Result<_, _>>()?;
    wait_until("the router to pause", PATIENCE, || {
        let mut states = threads.iter().map(|thread| fs::read_to_string(thread.path().join("status")));
        states.all(|status| status.is_ok_and(|status| status.contains("State:\tT")))
    })?;
    work()?;
    router.signal(Signal::SIGCONT)
}

/// Makes all that `node` receives from `peer` arrive on `queue`, one of `queues`.
pub fn steer(mesh: &Mesh, node: usize, peer: usize, queue: u32, queues: u32) -> Result<()> {
    let status = fs::read_to_string("/proc/self/status")?;
    let cpus = status.lines().find_map(|line| line.strip_prefix("Cpus_allowed:")).context("no CPU mask")?;
    let (middle, interface) = mesh.far_end(node, peer)?;
    // A veth receives on the queue that its peer sent from, and XPS chooses that.
    for each in 0..queues {
        let path = format!("/sys/class/net/{interface}/queues/tx-{each}/xps_cpus");
        let mask = if each == queue { cpus.trim() } else { "0" };
        middle.run("sh", &["-c", r#"echo "$1" > "$2""#, "sh", mask, &path])?;
    }
    Ok(())
}

/// How many frames the driver has given to XDP on one queue.
pub fn queue_frames(router: &Router, interface: &str, queue: u32) -> Result<u64> {
    let statistics = router.namespace().run("ethtool", &["--statistics", interface])?;
    let name = format!("rx_queue_{queue}_xdp_packets: ");
    let count = statistics.lines().find_map(|line| line.trim().strip_prefix(&name));
    Ok(count.with_context(|| format!("{name}is not in {statistics}"))?.parse()?)
}
