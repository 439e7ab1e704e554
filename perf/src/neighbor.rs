//! Just enough of a node for a real router to take the generator and the sink for neighbours.

use std::{
    io::{ErrorKind, Read},
    time::{Duration, Instant},
};

use anyhow::{Context, Result};
use asnp_wire::{
    Cost, ETHERTYPE_LINK, Epoch, Flags, Frame, Header, Heard, Heartbeat, Kind, Mac, Message, Messages, Mode,
    NodeId, Quality,
};
use socket2::Socket;

use crate::{
    socket::packet_socket,
    task::Task,
    traffic::{MAX_LEN, ROUTER, SINK, fresh_epoch},
};

const GREETING_INTERVAL: Duration = Duration::from_millis(250);
/// The longest wait for a frame. Idle rigs share the tester's core, so it is not short.
const PATIENCE: Duration = Duration::from_millis(125);
const SHARE_STRATEGY: u8 = 1;

/// Greets the router and answers its probes.
pub struct Neighbor {
    socket: Socket,
    node: NodeId,
    mac: Mac,
    epoch: Epoch,
    greetings: u32,
    next_greeting: Instant,
}

impl Neighbor {
    /// Acts as `node` on an interface in this thread's namespace, until the task is dropped.
    pub fn spawn(node: NodeId, interface: &str, mac: Mac) -> Result<Task> {
        let socket = packet_socket(interface, ETHERTYPE_LINK, PATIENCE)?;
        let mut neighbor =
            Self { socket, node, mac, epoch: fresh_epoch(), greetings: 0, next_greeting: Instant::now() };
        Task::spawn("neighbor", move || neighbor.step())
    }

    fn step(&mut self) -> Result<()> {
        if Instant::now() >= self.next_greeting {
            self.next_greeting = Instant::now() + GREETING_INTERVAL;
            self.greet()?;
        }
        let mut buffer = [0; MAX_LEN];
        match listen(&self.socket, &mut buffer)?.and_then(|frame| prober(frame)) {
            Some((node, mac)) => self.send(self.header(Mode::LINK, node, mac), &[Message::ProbeReply]),
            None => Ok(()),
        }
    }

    fn greet(&mut self) -> Result<()> {
        self.greetings = self.greetings.wrapping_add(1);
        let heartbeat = Heartbeat {
            interval: Duration::from_secs(1),
            mtu: 1500,
            strategy: SHARE_STRATEGY,
            neighbors: vec![Heard {
                node: ROUTER,
                quality: Quality::PERFECT,
                delivery: Quality::PERFECT,
                cost: Cost::UNIT,
            }],
        };
        self.send(self.header(Mode::LINK, NodeId::ALL, Mac::BROADCAST), &[Message::Heartbeat(heartbeat)])?;
        if self.node == SINK {
            // Selective flooding learns distances only from traffic.
            let mut header = self.header(Mode::SELECTIVE, ROUTER, Mac::BROADCAST);
            header.flags = Flags::COPIED;
            self.send(header, &[])?;
        }
        Ok(())
    }

    fn header(&self, mode: Mode, destination: NodeId, receiver: Mac) -> Header {
        let mut header = Header::new(ETHERTYPE_LINK, Kind::CONTROL, mode, self.node, destination);
        header.set_link(self.mac, receiver);
        header.set_number(self.epoch, self.greetings);
        header
    }

    fn send(&self, header: Header, messages: &[Message]) -> Result<()> {
        let mut buffer = [0; MAX_LEN];
        let frame = Frame::write(&mut buffer, &header, &[], &Message::encode(messages))?;
        transmit(&self.socket, frame.bytes())
    }
}

/// The next frame, unless the socket's patience ends first.
pub fn listen<'a>(mut socket: &Socket, buffer: &'a mut [u8]) -> Result<Option<&'a mut [u8]>> {
    match socket.read(buffer) {
        Ok(len) => Ok(Some(&mut buffer[..len])),
        Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => Ok(None),
        Err(error) => Err(error).context("cannot listen to the router"),
    }
}

/// Sends a control frame, retrying while the generator keeps the link full. A real node would put it first.
pub fn transmit(socket: &Socket, frame: &[u8]) -> Result<()> {
    for _ in 0..20 {
        match socket.send(frame) {
            Err(error) if error.raw_os_error() == Some(libc::ENOBUFS) => {
                let pause = Instant::now();
                while pause.elapsed() < Duration::from_micros(50) {
                    std::hint::spin_loop();
                }
            }
            result => return result.map(drop).context("cannot send to the router"),
        }
    }
    Ok(())
}

/// The sender of `bytes`, if they are a probe.
fn prober(bytes: &[u8]) -> Option<(NodeId, Mac)> {
    let frame = Frame::parse(bytes).ok()?;
    let header = frame.header();
    let is_probe = header.mode == Mode::LINK
        && header.kind == Kind::CONTROL
        && Messages::new(frame.payload()).any(|message| message == Ok(Message::Probe));
    is_probe.then(|| (header.origin(), header.sender()))
}
