//! ICMP echo.

use std::{
    net::{IpAddr, UdpSocket},
    time::{Duration, Instant},
};

use anyhow::{Result, bail};
use socket2::{Domain, Protocol, Socket, Type};

use crate::Namespace;

const INTERVAL: Duration = Duration::from_millis(50);

/// The first answer to a [`ping`].
#[derive(Clone, Copy, Debug)]
pub struct Pong {
    /// Time since the first request.
    pub after: Duration,
    /// Time since the request that was answered.
    pub round_trip: Duration,
    /// Which request that was, counting from zero.
    pub sequence: u16,
}

/// Sends an echo request every 50 ms until one is answered. Having no route yet is no failure.
pub fn ping(from: impl AsRef<Namespace>, to: IpAddr, timeout: Duration) -> Result<Pong> {
    let from = from.as_ref();
    let (domain, protocol, echo_request) = match to {
        IpAddr::V4(_) => (Domain::IPV4, Protocol::ICMPV4, 8),
        IpAddr::V6(_) => (Domain::IPV6, Protocol::ICMPV6, 128),
    };
    // The kernel fills in a ping socket's checksums and ids, and hands it only its own replies.
    from.sysctl("net.ipv4.ping_group_range", "0 2147483647")?;
    let socket = UdpSocket::from(from.enter(|| Ok(Socket::new(domain, Type::DGRAM, Some(protocol))?))?);
    socket.set_read_timeout(Some(INTERVAL))?;

    let (start, mut sent_at, mut refusal) = (Instant::now(), Vec::new(), String::new());
    for sequence in (0..=u16::MAX).take_while(|&sequence| sequence == 0 || start.elapsed() < timeout) {
        let mut message = [0; 64];
        message[0] = echo_request;
        message[6..8].copy_from_slice(&sequence.to_be_bytes());
        sent_at.push(Instant::now());
        refusal = socket.send_to(&message, (to, 0)).err().map(|e| format!(": {e}")).unwrap_or_default();

        if socket.recv(&mut message).is_ok() {
            let sequence = u16::from_be_bytes([message[6], message[7]]);
            if let Some(sent_at) = sent_at.get(usize::from(sequence)) {
                return Ok(Pong { after: start.elapsed(), round_trip: sent_at.elapsed(), sequence });
            }
        }
    }
    bail!("{to} answered none of {} pings from {} in {timeout:?}{refusal}", sent_at.len(), from.name())
}
