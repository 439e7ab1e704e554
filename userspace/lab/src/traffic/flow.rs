//! A numbered UDP flow that runs in the background.

use std::{
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket},
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU16, Ordering::Relaxed},
    },
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use nix::{
    net::if_::if_nametoindex,
    sys::socket::{setsockopt, sockopt::RcvBufForce},
};
use parking_lot::Mutex;
use socket2::{Domain, InterfaceIndexOrAddress, Socket, Type};

use super::ledger::{Fate, FlowReport, Ledger, stamp};
use crate::{Namespace, wait_for, wait_until};

/// How long after the last send a datagram is given up for lost.
const DRAIN: Duration = Duration::from_millis(500);
/// How long to listen for copies after the last datagram.
const LINGER: Duration = Duration::from_millis(50);

/// The plan of a flow.
#[derive(Clone, Debug)]
#[must_use = "nothing is sent until `start` is called"]
pub struct Flow {
    to: SocketAddr,
    rate: u32,
    size: usize,
    dscp: u8,
    count: Option<u32>,
    interface: String,
}

impl Flow {
    /// 100 datagrams of 64 bytes a second, to a unicast, multicast or broadcast address.
    pub fn to(address: IpAddr) -> Self {
        static SERIAL: AtomicU16 = AtomicU16::new(0);
        let to = SocketAddr::new(address, 20_000 + SERIAL.fetch_add(1, Relaxed) % 10_000);
        Self { to, rate: 100, size: 64, dscp: 0, count: None, interface: "asnp0".into() }
    }

    /// Sets datagrams a second. A sender that cannot keep up sends as fast as it can.
    pub fn rate(self, rate: u32) -> Self {
        Self { rate, ..self }
    }

    /// Sets the bytes of UDP payload.
    pub fn size(self, size: usize) -> Self {
        Self { size, ..self }
    }

    /// Sets the DSCP.
    pub fn dscp(self, dscp: u8) -> Self {
        Self { dscp, ..self }
    }

    /// Sets the destination port, which otherwise differs from flow to flow.
    pub fn port(self, port: u16) -> Self {
        Self { to: SocketAddr::new(self.to.ip(), port), ..self }
    }

    /// Sends just so many datagrams. Finishing then waits for the last.
    pub fn count(self, count: u32) -> Self {
        Self { count: Some(count), ..self }
    }

    /// Sets the interface for multicast and 255.255.255.255, which is otherwise `asnp0`.
    pub fn interface(self, interface: &str) -> Self {
        Self { interface: interface.into(), ..self }
    }

    /// Starts listening in `to` and sending from `from`. A unicast flow outlives restarts of either.
    pub fn start(self, from: impl AsRef<Namespace>, to: impl AsRef<Namespace>) -> Result<RunningFlow> {
        self.start_many(from, [to])
    }

    /// Like [`start`](Self::start), with several receivers.
    pub fn start_many(
        self,
        from: impl AsRef<Namespace>,
        to: impl IntoIterator<Item: AsRef<Namespace>>,
    ) -> Result<RunningFlow> {
        ensure!(self.rate > 0, "a flow's rate must be at least 1");
        ensure!((8..=65_507).contains(&self.size), "a flow's size must be from 8 to 65507 bytes");
        ensure!(self.dscp < 64, "a DSCP must be from 0 to 63");
        let receivers = to.into_iter().map(|to| to.as_ref().enter(|| self.open_receiver()));
        let receivers = receivers.collect::<Result<Vec<_>>>();
        let receivers = receivers.with_context(|| format!("cannot listen for {}", self.to))?;
        ensure!(!receivers.is_empty(), "a flow needs a receiver");
        let sender = from.as_ref().enter(|| self.open_sender());
        let sender = sender.with_context(|| format!("cannot send to {}", self.to))?;

        let start = Instant::now();
        let shared = Arc::new(Shared {
            start,
            rate: self.rate,
            sent: Mutex::new((0, start)),
            ledgers: receivers.iter().map(|_| Mutex::new(Ledger::new(self.size, start))).collect(),
            sending: true.into(),
            receiving: true.into(),
        });
        let receivers = receivers.into_iter().enumerate().map(|(index, socket)| {
            let shared = shared.clone();
            thread::spawn(move || shared.receive(&socket, index))
        });
        let (receivers, counted, theirs) = (receivers.collect(), self.count.is_some(), shared.clone());
        let sender = Some(thread::spawn(move || theirs.send(&sender, &self)));
        Ok(RunningFlow { shared, counted, sender, receivers })
    }

    fn open_sender(&self) -> Result<UdpSocket> {
        let socket = Socket::new(Domain::for_address(self.to), Type::DGRAM, None)?;
        let class = u32::from(self.dscp) << 2;
        if self.to.is_ipv4() {
            socket.set_tos_v4(class)?;
            socket.set_broadcast(true)?;
            socket.set_multicast_ttl_v4(64)?;
            socket.set_multicast_loop_v4(false)?;
        } else {
            socket.set_tclass_v6(class)?;
            socket.set_multicast_hops_v6(64)?;
            socket.set_multicast_loop_v6(false)?;
        }
        if self.to.ip().is_multicast() || self.to.ip() == Ipv4Addr::BROADCAST {
            socket.bind_device(Some(self.interface.as_bytes()))?;
        }
        // A full queue loses a datagram and does not stall the flow.
        socket.set_nonblocking(true)?;
        Ok(socket.into())
    }

    fn open_receiver(&self) -> Result<UdpSocket> {
        let socket = Socket::new(Domain::for_address(self.to), Type::DGRAM, None)?;
        let any: IpAddr =
            if self.to.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
        socket.bind(&SocketAddr::new(any, self.to.port()).into())?;
        socket.set_read_timeout(Some(LINGER))?;
        // A reader that is short of processor time must not look like a lossy network.
        setsockopt(&socket, RcvBufForce, &(32 << 20))?;
        if self.to.ip().is_multicast() {
            let name = self.interface.as_str();
            let index = if_nametoindex(name).with_context(|| format!("there is no interface {name:?}"))?;
            match self.to.ip() {
                IpAddr::V4(group) => {
                    socket.join_multicast_v4_n(&group, &InterfaceIndexOrAddress::Index(index))?
                }
                IpAddr::V6(group) => socket.join_multicast_v6(&group, index)?,
            }
        }
        Ok(socket.into())
    }
}

#[derive(Debug)]
struct Shared {
    start: Instant,
    rate: u32,
    /// How many have been sent, and when the last was.
    sent: Mutex<(u64, Instant)>,
    ledgers: Vec<Mutex<Ledger>>,
    sending: AtomicBool,
    receiving: AtomicBool,
}

impl Shared {
    fn due(&self, number: u32) -> Instant {
        self.start + Duration::from_secs(number.into()) / self.rate
    }

    fn send(&self, socket: &UdpSocket, flow: &Flow) {
        let mut datagram = vec![0; flow.size];
        for number in 0..flow.count.unwrap_or(u32::MAX) {
            thread::sleep(self.due(number).saturating_duration_since(Instant::now()));
            if !self.sending.load(Relaxed) {
                return;
            }
            stamp(&mut datagram, number);
            *self.sent.lock() = (u64::from(number) + 1, Instant::now());
            let _ = socket.send_to(&datagram, flow.to);
        }
    }

    fn receive(&self, socket: &UdpSocket, index: usize) {
        let mut buffer = vec![0; 1 << 16];
        while self.receiving.load(Relaxed) {
            if let Ok(length) = socket.recv(&mut buffer) {
                self.ledgers[index].lock().record(&buffer[..length], Instant::now());
            }
        }
    }
}

/// A flow under way. Dropping it stops it.
#[derive(Debug)]
pub struct RunningFlow {
    shared: Arc<Shared>,
    counted: bool,
    sender: Option<JoinHandle<()>>,
    receivers: Vec<JoinHandle<()>>,
}

impl RunningFlow {
    /// The account so far at the first receiver.
    pub fn report(&self) -> FlowReport {
        self.reports()[0]
    }

    /// The account so far at each receiver.
    pub fn reports(&self) -> Vec<FlowReport> {
        let (sent, last_sent) = *self.shared.sent.lock();
        self.shared.ledgers.iter().map(|ledger| ledger.lock().report(sent, last_sent)).collect()
    }

    /// Waits until the first receiver has `count` more datagrams than now.
    pub fn wait_for_more(&self, count: u64, timeout: Duration) -> Result<()> {
        let goal = self.report().received + count;
        wait_for(&format!("{count} more datagrams"), timeout, || {
            let report = self.report();
            ensure!(report.received >= goal, "{report:?}");
            Ok(())
        })
    }

    /// Ends the flow, waits for stragglers, and returns the account at the first receiver.
    pub fn finish(self) -> FlowReport {
        self.finish_all()[0]
    }

    /// Like [`finish`](Self::finish), for each receiver.
    pub fn finish_all(mut self) -> Vec<FlowReport> {
        self.end(DRAIN)
    }

    /// Like [`finish`](Self::finish), for a flow that should lose nothing: stragglers have all of `timeout`.
    pub fn finish_within(mut self, timeout: Duration) -> FlowReport {
        self.end(timeout)[0]
    }

    /// Like [`finish`](Self::finish), and also tells what became of each datagram at the first receiver.
    pub fn finish_with_fates(mut self) -> (FlowReport, Vec<Fate>) {
        let report = self.end(DRAIN)[0];
        let ledger = self.shared.ledgers[0].lock();
        let fate = |number| Fate { due: self.shared.due(number), arrived: ledger.has(number) };
        (report, (0..report.sent as u32).map(fate).collect())
    }

    fn end(&mut self, drain: Duration) -> Vec<FlowReport> {
        self.shared.sending.store(self.counted, Relaxed);
        if let Some(sender) = self.sender.take() {
            let _ = sender.join();
        }
        let _ = wait_until("stragglers", drain, || self.reports().iter().all(|report| report.lost == 0));
        thread::sleep(LINGER);
        self.reports()
    }
}

impl Drop for RunningFlow {
    fn drop(&mut self) {
        self.shared.sending.store(false, Relaxed);
        self.shared.receiving.store(false, Relaxed);
        for thread in self.receivers.drain(..).chain(self.sender.take()) {
            let _ = thread.join();
        }
    }
}
