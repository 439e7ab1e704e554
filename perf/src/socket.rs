//! AF_XDP and AF_PACKET sockets, set up for speed. Each is opened in the calling thread's namespace.

use std::{
    io,
    os::fd::{AsRawFd, RawFd},
    time::Duration,
};

use anyhow::{Context, Result};
use libc::c_int;
use nix::{
    errno::Errno,
    sys::socket::{MsgFlags, send},
};
use socket2::{Domain, Type};
use xsk_rs::{
    CompQueue, FillQueue, FrameDesc, RxQueue, Socket, TxQueue, Umem,
    config::{BindFlags, FrameSize, LibxdpFlags, QueueSize, SocketConfig, UmemConfig},
};

use crate::bpf::index_of;

/// Frames in a UMEM, and places in each ring: so a ring always has room.
const FRAMES: u32 = 1024;
/// Enough that a full ring, and never the socket's allowance, is what holds frames up.
const BUFFER_BYTES: c_int = 16 << 20;
const XDP_MAX_TX_SKB_BUDGET: c_int = 9;

/// Sets an integer option.
pub fn set_option(socket: RawFd, level: c_int, name: c_int, value: c_int) -> io::Result<()> {
    // SAFETY: the pointer and the length describe `value`, which outlives the call.
    let result = unsafe { libc::setsockopt(socket, level, name, (&raw const value).cast(), 4) };
    Ok(Errno::result(result).map(drop)?)
}

/// Makes a UMEM and returns it with all its frames.
pub fn umem() -> Result<(Umem, Vec<FrameDesc>)> {
    let ring = QueueSize::new(FRAMES)?;
    let config = UmemConfig::builder()
        .frame_size(FrameSize::new(2048)?)
        .fill_queue_size(ring)
        .comp_queue_size(ring)
        .build()?;
    Umem::new(config, FRAMES.try_into()?, false).context("cannot make an AF_XDP socket: run as root")
}

/// What came of asking the kernel to transmit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kick {
    /// The ring is empty.
    Done,
    /// Frames remain.
    Again,
    /// The interface dropped one frame, and others may remain.
    Refused,
}

/// The rings of a copy-mode AF_XDP socket on an interface's first queue.
pub struct Xsk {
    /// Frames to send.
    pub tx: TxQueue,
    /// Frames received.
    pub rx: RxQueue,
    /// Frames to receive into.
    pub fill: FillQueue,
    /// Frames sent.
    pub completion: CompQueue,
}

impl Xsk {
    /// Binds a socket. No other socket of `umem` may be on this interface.
    pub fn bind(umem: &Umem, interface: &str) -> Result<Self> {
        index_of(interface)?;
        let ring = QueueSize::new(FRAMES)?;
        let config = SocketConfig::builder()
            .rx_queue_size(ring)
            .tx_queue_size(ring)
            .libxdp_flags(LibxdpFlags::XSK_LIBXDP_FLAGS_INHIBIT_PROG_LOAD)
            .bind_flags(BindFlags::XDP_COPY | BindFlags::XDP_USE_NEED_WAKEUP)
            .build();
        // SAFETY: libxdp's own program, which makes sharing a queue unsound, is inhibited.
        let (tx, rx, rings) = unsafe { Socket::new(config, umem, &interface.parse()?, 0) }
            .with_context(|| format!("cannot bind to {interface:?}: does another AF_XDP program use it?"))?;
        let (fill, completion) = rings.context("the UMEM is already bound to this interface")?;

        let socket = tx.fd().as_raw_fd();
        set_option(socket, libc::SOL_SOCKET, libc::SO_SNDBUFFORCE, BUFFER_BYTES)?;
        // Kernels before 6.17 refuse this, and send 32 frames a call.
        let _ = set_option(socket, libc::SOL_XDP, XDP_MAX_TX_SKB_BUDGET, FRAMES as c_int);
        Ok(Self { tx, rx, fill, completion })
    }

    /// Transmits from the ring. Unlike `TxQueue::wakeup`, it tells whether the ring was emptied.
    #[inline]
    pub fn kick(&self) -> io::Result<Kick> {
        match send(self.tx.fd().as_raw_fd(), &[], MsgFlags::MSG_DONTWAIT) {
            Ok(_) => Ok(Kick::Done),
            Err(Errno::EAGAIN | Errno::EINTR) => Ok(Kick::Again),
            Err(Errno::EBUSY) => Ok(Kick::Refused),
            Err(errno) => Err(errno.into()),
        }
    }
}

/// A packet socket that receives one ethertype, or nothing for 0, and waits at most `patience` for it.
pub fn packet_socket(interface: &str, ethertype: u16, patience: Duration) -> Result<socket2::Socket> {
    let socket = socket2::Socket::new(Domain::PACKET, Type::RAW, None)
        .context("cannot make a packet socket: run as root")?;
    let address = libc::sockaddr_ll {
        sll_family: libc::AF_PACKET as u16,
        sll_protocol: ethertype.to_be(),
        sll_ifindex: index_of(interface)? as c_int,
        sll_hatype: 0,
        sll_pkttype: 0,
        sll_halen: 0,
        sll_addr: [0; 8],
    };
    let fd = socket.as_raw_fd();
    // SAFETY: the pointer and the length describe `address`, which outlives the call.
    Errno::result(unsafe { libc::bind(fd, (&raw const address).cast(), size_of_val(&address) as u32) })?;
    set_option(fd, libc::SOL_PACKET, libc::PACKET_QDISC_BYPASS, 1)?;
    set_option(fd, libc::SOL_SOCKET, libc::SO_RCVBUFFORCE, BUFFER_BYTES)?;
    set_option(fd, libc::SOL_SOCKET, libc::SO_SNDBUFFORCE, BUFFER_BYTES)?;
    socket.set_read_timeout(Some(patience))?;
    Ok(socket)
}
