//! Making pools and binding their sockets.

use std::{error::Error as _, io, num::NonZeroU32};

use asnp_core::{MAX_FRAME, PortId};
use asnp_wire::ETHERNET_LEN;
use xsk_rs::{
    CompQueue, FillQueue, RxQueue, TxQueue, Umem,
    config::{BindFlags, FrameSize, LibxdpFlags, QueueSize, SocketConfig, UmemConfig},
};

use super::{
    pool::{Frames, Pool},
    socket::{Socket, TRANSMIT_RING},
};
use crate::{
    Error,
    config::Config,
    host::{self, Patience, privileges},
};

/// What the kernel keeps free at the start of every frame.
const HEADROOM: u32 = 256;
const HUGE_PAGE: u64 = 2 << 20;

/// One socket to open.
pub struct Plan<'a> {
    pub port: PortId,
    pub name: &'a str,
    pub queue: u32,
}

/// The frame size for ports with these MTUs. AF_XDP offers two.
pub fn frame_size(mtus: impl IntoIterator<Item = u32>) -> u32 {
    if mtus.into_iter().all(|mtu| mtu + ETHERNET_LEN as u32 + HEADROOM <= 2048) { 2048 } else { 4096 }
}

/// The part of a port's MTU that fits in a frame. Neighbours are told, and send nothing larger.
pub fn usable_mtu(mtu: u32, frame_size: u32) -> u16 {
    mtu.min((frame_size - HEADROOM).min(MAX_FRAME as u32) - ETHERNET_LEN as u32) as u16
}

/// Enough for every socket to have all its rings full at once, so that none can starve another.
pub fn pool_bytes(config: &Config, sockets: usize, frame_size: u32) -> u64 {
    let bytes = sockets as u64 * (u64::from(config.ring_size) + TRANSMIT_RING as u64) * u64::from(frame_size);
    if config.huge_pages { bytes.next_multiple_of(HUGE_PAGE) } else { bytes }
}

/// Whether the driver takes a zero-copy socket.
///
/// Sockets that share a UMEM all get the first one's mode, so this must be known before pools are made.
pub fn supports_zero_copy(name: &str) -> Result<bool, Error> {
    let Ok((umem, _)) = Umem::new(UmemConfig::default(), NonZeroU32::new(2).expect("not zero"), false) else {
        return Ok(false);
    };
    match bind(&umem, &Plan { port: PortId(0), name, queue: 0 }, 64, true) {
        Ok(_) => Ok(true),
        Err(busy @ Error::QueueBusy { .. }) => Err(busy),
        Err(_) => Ok(false),
    }
}

/// Opens a socket for each plan, all on one new UMEM.
pub fn open_pool(
    config: &Config,
    plans: &[Plan<'_>],
    frame_size: u32,
    zero_copy: bool,
) -> Result<Pool, Error> {
    let mut frames = allocate(config, plans.len(), frame_size)?;
    let mut sockets = Vec::new();
    for plan in plans {
        let rings = bind(&frames.umem, plan, config.ring_size, zero_copy)?;
        let mut socket = Socket::new(plan.port, plan.queue, config.ring_size as usize, rings);
        // At once: some drivers go deaf if they find the fill ring empty.
        socket.refill(&mut frames);
        socket.widen_transmit();
        if config.busy_poll {
            socket.enable_busy_poll(config.batch_size).map_err(Error::system("turn busy polling on"))?;
        }
        sockets.push(socket);
    }
    Ok(Pool { frames, sockets })
}

fn ring(size: u32) -> QueueSize {
    QueueSize::new(size).expect("ring sizes are powers of two")
}

fn allocate(config: &Config, sockets: usize, frame_size: u32) -> Result<Frames, Error> {
    let bytes = pool_bytes(config, sockets, frame_size);
    let count = NonZeroU32::new((bytes / u64::from(frame_size)) as u32).expect("a pool has a socket");
    let layout = UmemConfig::builder()
        .frame_size(FrameSize::new(frame_size).expect("one of the two sizes"))
        .fill_queue_size(ring(config.ring_size))
        .comp_queue_size(ring(TRANSMIT_RING as u32))
        .build()
        .expect("there is no headroom of ours");
    let (umem, free) = Umem::new(layout, count, config.huge_pages).map_err(|error| {
        let cause = os_error(error.source());
        match (cause.raw_os_error(), privileges::explain_memlock(bytes)) {
            (Some(libc::ENOMEM), _) if config.huge_pages => Error::HugePages { pages: bytes / HUGE_PAGE },
            (Some(libc::ENOBUFS | libc::EPERM), Some(explanation)) => {
                host::Error::Memlock(explanation).into()
            }
            // The limit counts every process of the same user.
            (Some(libc::ENOBUFS), None) => {
                Error::system("lock memory within RLIMIT_MEMLOCK; grant CAP_IPC_LOCK")(cause)
            }
            _ => Error::system("make an AF_XDP UMEM, for which the kernel needs CONFIG_XDP_SOCKETS")(cause),
        }
    })?;
    Ok(Frames::new(umem, free, frame_size))
}

fn bind(
    umem: &Umem,
    plan: &Plan<'_>,
    ring_size: u32,
    zero_copy: bool,
) -> Result<(TxQueue, RxQueue, FillQueue, CompQueue), Error> {
    let &Plan { name, queue, .. } = plan;
    let failed = || Error::system(format!("bind an AF_XDP socket to queue {queue} of {name:?}"));
    let interface = name.parse().map_err(io::Error::other).map_err(failed())?;
    let mode = if zero_copy { BindFlags::XDP_ZEROCOPY } else { BindFlags::XDP_COPY };
    let config = SocketConfig::builder()
        .rx_queue_size(ring(ring_size))
        .tx_queue_size(ring(TRANSMIT_RING as u32))
        // libxdp's own program would take every frame from the kernel.
        .libxdp_flags(LibxdpFlags::XSK_LIBXDP_FLAGS_INHIBIT_PROG_LOAD)
        .bind_flags(mode | BindFlags::XDP_USE_NEED_WAKEUP)
        .build();
    // The kernel frees a closed socket's queue some time later.
    let patience = Patience::new();
    loop {
        // SAFETY: with the program inhibited, dropping the socket detaches nothing.
        let cause = match unsafe { xsk_rs::Socket::new(config, umem, &interface, queue) } {
            Ok((tx, rx, Some((fill, completions)))) => return Ok((tx, rx, fill, completions)),
            Ok(_) => io::ErrorKind::AlreadyExists.into(),
            Err(error) => os_error(error.source()),
        };
        match cause.raw_os_error() {
            Some(libc::EBUSY) if patience.wait() => {}
            Some(libc::EBUSY) => return Err(Error::QueueBusy { name: name.into(), queue }),
            _ => return Err(failed()(cause)),
        }
    }
}

fn os_error(source: Option<&(dyn std::error::Error + 'static)>) -> io::Error {
    let errno = source.and_then(|source| source.downcast_ref()).and_then(io::Error::raw_os_error);
    io::Error::from_raw_os_error(errno.unwrap_or(libc::EIO))
}
