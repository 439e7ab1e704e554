//! What an interface is, and how it is stacked with others.

use netlink_packet_route::link::{InfoKind, InfoPortKind, LinkAttribute, LinkFlags, LinkInfo, LinkMessage};

use super::links::{Link, Netlink};

/// The kernel's limit on how deep devices are stacked.
const MAX_NESTING: usize = 8;

/// An interface, as it was when it was looked up.
#[derive(Clone, Debug, Default)]
pub struct Device {
    pub link: Link,
    pub switched_on: bool,
    /// What kind of virtual device it is. Hardware has none.
    pub kind: Option<InfoKind>,
    /// The kind and the index of the bridge, bond or the like that it belongs to.
    pub member_of: Option<(InfoPortKind, u32)>,
    /// The device whose frames it takes a share of, as a VLAN or a macvlan does.
    parent: Option<u32>,
    /// Frames that the driver was given and threw away.
    pub transmit_drops: u64,
    /// Frames that the NIC had no buffer for.
    pub receive_misses: u64,
}

impl From<LinkMessage> for Device {
    fn from(message: LinkMessage) -> Self {
        let switched_on = message.header.flags.contains(LinkFlags::Up);
        let mut device = Self { switched_on, ..Self::default() };
        let (mut port_kind, mut controller, mut is_parent_elsewhere) = (None, None, false);
        for attribute in &message.attributes {
            match attribute {
                LinkAttribute::Controller(index) => controller = Some(*index),
                LinkAttribute::Link(index) => device.parent = Some(*index),
                LinkAttribute::LinkNetNsId(_) => is_parent_elsewhere = true,
                LinkAttribute::Stats64(stats) => {
                    device.transmit_drops = stats.tx_dropped;
                    device.receive_misses = stats.rx_missed_errors.saturating_add(stats.rx_fifo_errors);
                }
                LinkAttribute::LinkInfo(details) => {
                    for detail in details {
                        match detail {
                            LinkInfo::Kind(kind) => device.kind = Some(kind.clone()),
                            LinkInfo::PortKind(kind) => port_kind = Some(kind.clone()),
                            _ => {}
                        }
                    }
                }
                _ => {}
            }
        }
        // The same attribute names a veth's peer and a tunnel's underlay.
        let shares_frames = matches!(
            device.kind,
            Some(InfoKind::Vlan | InfoKind::MacVlan | InfoKind::MacVtap | InfoKind::IpVlan)
        );
        device.parent = device.parent.filter(|_| shares_frames && !is_parent_elsewhere);
        Self { link: message.into(), member_of: port_kind.zip(controller), ..device }
    }
}

impl Device {
    /// Whether it is made of other devices. The kernel lets XDP onto those only while this one has none.
    pub fn is_stacked(&self) -> bool {
        !matches!(self.kind, None | Some(InfoKind::Veth))
    }

    /// Whether frames for `upper` arrive by this device, where an XDP program would take them first.
    pub fn is_beneath(&self, upper: &Self, netlink: &mut Netlink) -> bool {
        let owners = self.chain(netlink, |device| device.member_of.as_ref().map(|&(_, owner)| owner));
        let parents = upper.chain(netlink, |device| device.parent);
        self.link.ifindex != upper.link.ifindex && owners.iter().any(|owner| parents.contains(owner))
    }

    /// The indices of this device, of the one that is `next` to it, and so on.
    fn chain(&self, netlink: &mut Netlink, next: impl Fn(&Self) -> Option<u32>) -> Vec<u32> {
        let devices = std::iter::successors(Some(self.clone()), |device| netlink.device_at(next(device)?));
        devices.take(MAX_NESTING).map(|device| device.link.ifindex).collect()
    }
}
