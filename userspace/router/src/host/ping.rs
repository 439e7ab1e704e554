//! One ICMP echo request, whose answer is collected later.

use std::{
    io::{self, Read},
    net::{IpAddr, SocketAddr},
};

use socket2::{Domain, Protocol, Socket, Type};

/// A request that has been sent. Each has a socket of its own, so it follows the routes of the moment.
pub struct Ping {
    socket: Socket,
    target: IpAddr,
    token: [u8; 8],
}

impl Ping {
    /// Sends a request that carries `token`, through `interface` if one is given. This does not block.
    pub fn send(target: IpAddr, interface: Option<&str>, token: u64) -> io::Result<Self> {
        let (domain, protocol, kind) = match target {
            IpAddr::V4(_) => (Domain::IPV4, Protocol::ICMPV4, 8),
            IpAddr::V6(_) => (Domain::IPV6, Protocol::ICMPV6, 128),
        };
        let socket = Socket::new(domain, Type::RAW.nonblocking(), Some(protocol))?;
        if let Some(name) = interface {
            socket.bind_device(Some(name.as_bytes()))?;
        }
        // Connected, it hears only the target.
        socket.connect(&SocketAddr::new(target, 0).into())?;

        // The token's first half serves as the identifier and the sequence number.
        let token = token.to_be_bytes();
        let mut request = [&[kind, 0, 0, 0][..], &token].concat();
        // For IPv6 the kernel overwrites this.
        let sum = checksum(&request);
        request[2..4].copy_from_slice(&sum.to_be_bytes());
        socket.send(&request)?;
        Ok(Self { socket, target, token })
    }

    /// Whether the reply has arrived.
    pub fn is_answered(&self) -> bool {
        /// Other ICMP from the target that is read past.
        const MAX_STRAYS: usize = 1024;
        let mut packet = [0; 128];
        for _ in 0..MAX_STRAYS {
            let Ok(len) = (&self.socket).read(&mut packet) else { return false };
            // Only IPv4 sockets pass the IP header up.
            let (start, reply) =
                if self.target.is_ipv4() { (usize::from(packet[0] & 0xf) * 4, 0) } else { (0, 129) };
            if packet
                .get(start..len)
                .is_some_and(|icmp| icmp.get(4..) == Some(&self.token) && icmp[0] == reply)
            {
                return true;
            }
        }
        false
    }
}

/// The Internet checksum of a short message of even length.
fn checksum(message: &[u8]) -> u16 {
    let sum: u32 = message.as_chunks().0.iter().map(|&word| u32::from(u16::from_be_bytes(word))).sum();
    let folded = (sum & 0xffff) + (sum >> 16);
    !((folded + (folded >> 16)) as u16)
}
