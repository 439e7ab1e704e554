//! Raw Ethernet frames.

use std::{
    os::fd::{AsFd, AsRawFd},
    time::{Duration, Instant},
};

use anyhow::{Context, Result};
use nix::{
    errno::Errno,
    ifaddrs::getifaddrs,
    libc::PACKET_OUTGOING,
    poll::{PollFd, PollFlags, ppoll},
    sys::socket::{
        AddressFamily, LinkAddr, SockFlag, SockProtocol, SockType, bind, recvfrom, setsockopt, socket,
        sockopt::RcvBufForce,
    },
};
use socket2::Socket;

use crate::{Mac, Namespace};

/// Builds an Ethernet frame, without padding.
pub fn ethernet(to: Mac, from: Mac, ethertype: u16, payload: &[u8]) -> Vec<u8> {
    [&to.0[..], &from.0, &ethertype.to_be_bytes(), payload].concat()
}

/// An AF_PACKET socket on one interface. It misses frames that an XDP program there takes.
#[derive(Debug)]
pub struct PacketSocket {
    socket: Socket,
    address: LinkAddr,
}

impl PacketSocket {
    /// Starts capturing what arrives at `interface`.
    pub fn open(namespace: impl AsRef<Namespace>, interface: &str) -> Result<Self> {
        let namespace = namespace.as_ref();
        namespace.enter(|| {
            let address = getifaddrs()?
                .filter(|entry| entry.interface_name == interface)
                .find_map(|entry| entry.address?.as_link_addr().copied())
                .with_context(|| format!("{} has no Ethernet interface {interface:?}", namespace.name()))?;
            let fd =
                socket(AddressFamily::Packet, SockType::Raw, SockFlag::SOCK_CLOEXEC, SockProtocol::EthAll)?;
            bind(fd.as_raw_fd(), &address)?;
            setsockopt(&fd, RcvBufForce, &(32 << 20))?;
            Ok(Self { socket: fd.into(), address })
        })
    }

    /// The interface's own address.
    pub fn mac(&self) -> Mac {
        Mac(self.address.addr().unwrap_or_default())
    }

    /// Sends a whole frame out of the interface.
    pub fn send(&self, frame: &[u8]) -> Result<()> {
        self.socket.send(frame).map(drop).with_context(|| format!("cannot send {} bytes", frame.len()))
    }

    /// The next frame to arrive, or `None` after `timeout`.
    pub fn receive(&self, timeout: Duration) -> Result<Option<Vec<u8>>> {
        self.receive_where(timeout, |_| true)
    }

    /// The next frame to arrive that is `wanted`. Others are discarded.
    ///
    /// Frames that are already queued are read even after `timeout`, since the caller may have spent it waiting
    /// for a processor.
    pub fn receive_where(
        &self,
        timeout: Duration,
        mut wanted: impl FnMut(&[u8]) -> bool,
    ) -> Result<Option<Vec<u8>>> {
        let (start, mut buffer) = (Instant::now(), vec![0; 1 << 16]);
        loop {
            let left = timeout.saturating_sub(start.elapsed());
            match ppoll(&mut [PollFd::new(self.socket.as_fd(), PollFlags::POLLIN)], Some(left.into()), None) {
                Ok(0) => return Ok(None),
                Err(Errno::EINTR) => continue,
                ready => _ = ready.context("cannot wait for a frame")?,
            }
            match recvfrom::<LinkAddr>(self.socket.as_raw_fd(), &mut buffer) {
                Ok((length, Some(from))) if self.arrived_here(&from) && wanted(&buffer[..length]) => {
                    return Ok(Some(buffer[..length].to_vec()));
                }
                Ok(_) | Err(Errno::EINTR) => {}
                Err(error) => return Err(error).context("cannot capture"),
            }
        }
    }

    /// Every frame that has arrived or arrives within `period`.
    pub fn capture(&self, period: Duration) -> Result<Vec<Vec<u8>>> {
        let (start, mut frames) = (Instant::now(), Vec::new());
        while let Some(frame) = self.receive(period.saturating_sub(start.elapsed()))? {
            frames.push(frame);
        }
        Ok(frames)
    }

    /// Until it was bound, the socket heard every interface.
    fn arrived_here(&self, from: &LinkAddr) -> bool {
        from.ifindex() == self.address.ifindex() && from.pkttype() != PACKET_OUTGOING
    }
}
