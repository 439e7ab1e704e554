//! What can be known of the host without changing it.

use asnp_wire::{Mac, NodeId, OVERHEAD};
use nix::{sched::sched_getaffinity, unistd::Pid};

use crate::{
    Error,
    config::Config,
    host::{
        self,
        links::{self, Link, Netlink},
        privileges,
    },
    worker,
};

/// The least MTU of a port: IPv6's own least. Smaller links could not carry our control frames.
const MIN_PORT_MTU: u32 = 1280;
const MIN_TUN_MTU: u16 = 1280;

/// One interface, as the kernel describes it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PortReport {
    /// Its name.
    pub name: String,
    /// Its address.
    pub mac: Mac,
    /// Its MTU.
    pub mtu: u32,
    /// Whether it is switched on and has carrier.
    pub up: bool,
    /// Its receive queues.
    pub queues: u32,
}

/// Checks that this host could run a router with `config`, and changes nothing.
pub fn check(config: &Config) -> Result<Vec<PortReport>, Error> {
    let report = |Link { name, mac, mtu, up, .. }| PortReport {
        queues: links::queue_count(&name),
        name,
        mac,
        mtu,
        up,
    };
    config.keyring()?;
    Ok(survey(config)?.into_iter().map(report).collect())
}

/// The configured interfaces that exist, once everything that can be checked beforehand has been.
pub(crate) fn survey(config: &Config) -> Result<Vec<Link>, Error> {
    config.validate()?;
    let mut netlink = Netlink::open()?;
    let mut links = Vec::new();
    for name in &config.interfaces {
        let Some(link) = netlink.link(name)? else {
            if !config.allow_missing_interfaces {
                return Err(Error::NoInterface { name: name.clone() });
            }
            tracing::warn!(interface = name, "the interface does not exist yet");
            continue;
        };
        check_link(&link)?;
        links.push(link);
    }
    tun_mtu(config, &links)?;

    let allowed = sched_getaffinity(Pid::from_raw(0)).map_err(Error::system("read this process's CPUs"))?;
    if let Some(&cpu) = config.cpus.iter().find(|&&cpu| allowed.is_set(cpu) != Ok(true)) {
        return Err(Error::NoSuchCpu { cpu });
    }
    privileges::require()?;
    if config.offload {
        privileges::require_for_offload()?;
    }
    let sockets = links.iter().map(|link| links::queue_count(&link.name) as usize).sum();
    let frame_size = worker::frame_size(links.iter().map(|link| link.mtu));
    match privileges::explain_memlock(worker::pool_bytes(config, sockets, frame_size)) {
        Some(explanation) => Err(host::Error::Memlock(explanation).into()),
        None => Ok(links),
    }
}

pub(crate) fn check_link(link: &Link) -> Result<(), Error> {
    if !link.is_ethernet {
        Err(Error::NotEthernet { name: link.name.clone() })
    } else if link.mtu < MIN_PORT_MTU {
        Err(Error::SmallMtu { name: link.name.clone(), mtu: link.mtu, needed: MIN_PORT_MTU })
    } else {
        Ok(())
    }
}

/// By default, what fits the smallest port and ordinary Ethernet, since other links may be no larger.
pub(crate) fn tun_mtu(config: &Config, links: &[Link]) -> Result<u16, Error> {
    let room =
        |mtu: u32| (worker::usable_mtu(mtu, worker::frame_size([mtu])) - OVERHEAD as u16).max(MIN_TUN_MTU);
    let mtus = links.iter().map(|link| link.mtu);
    match (config.mtu, mtus.clone().max().map_or(u16::MAX, room)) {
        (Some(mtu), most) if mtu > most => Err(Error::LargeTunMtu { mtu, most }),
        (Some(mtu), _) => Ok(mtu),
        (None, _) => Ok(room(mtus.fold(1500, u32::min))),
    }
}

/// The same on every start, and different even for nodes that were wrongly given one address.
pub(crate) fn derive_node_id(config: &Config, links: &[Link]) -> NodeId {
    let host = match links.first() {
        Some(link) if !config.allow_missing_interfaces => link.mac.0.to_vec(),
        // The id must not depend on which interfaces happen to be there.
        _ => nix::unistd::gethostname().unwrap_or_default().into_encoded_bytes(),
    };
    let address = config.addresses.first().map(|address| address.addr().to_string()).unwrap_or_default();
    NodeId(asnp_wire::fnv1a(&[&host, address.as_bytes()].concat()).clamp(1, u32::MAX - 1))
}
