//! What the router says about itself and the mesh.
//!
//! Node ids are eight hex digits. Names come from other nodes, so escape them before showing them.

use std::net::IpAddr;

use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use crate::{Battery, Position};

/// Declares a report. Missing and unknown fields are both tolerated, so any client reads any router.
macro_rules! report {
    ($(#[$doc:meta])* $name:ident { $($(#[$meta:meta])* $field:ident: $type:ty,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
        #[serde(default)]
        #[non_exhaustive]
        pub struct $name {
            $($(#[$meta])* pub $field: $type,)*
        }
    };
}
pub(crate) use report;

report! {
    /// The state of this node.
    Status {
        /// Its id.
        node_id: String,
        /// Its name.
        name: String,
        /// The router's release.
        version: String,
        /// Its addresses on the mesh.
        addresses: Vec<IpNet>,
        /// The subnet in which SARP is choosing its address. Until then it has none.
        joining: Option<IpNet>,
        /// Time since the router started.
        uptime_seconds: u64,
        /// When it started, in Unix time. Every count begins again when this changes.
        start_time_seconds: f64,
        /// How its packets travel, unless a rule says otherwise.
        forwarding: String,
        /// Its routing strategy.
        routing: String,
        /// Where it is, if it knows.
        position: Option<Position>,
        /// Its power.
        battery: Battery,
        /// The name of its TUN device.
        tun: String,
        /// That device's MTU.
        mtu: u32,
        /// How many workers run.
        workers: usize,
        /// Whether the XDP program relays frames itself.
        offload: bool,
        /// The id of the key that it sends with, unless it sends in the clear.
        sending_key: Option<String>,
        /// The ids of the keys that it accepts.
        keys: Vec<String>,
        /// Whether it refuses frames in the clear.
        key_required: bool,
        /// The prefixes that it announces.
        announced: Vec<IpNet>,
        /// Those that it holds back until its uplink works.
        withdrawn: Vec<IpNet>,
        /// Whether its uplink works, if it is a gateway.
        uplink_up: Option<bool>,
        /// How many neighbours are up.
        neighbors: usize,
        /// How many nodes it has a route to.
        routes: usize,
        /// Its ports.
        interfaces: Vec<Interface>,
        /// Its traffic since the router started.
        frames: Frames,
        /// Its dropped frames, for each reason that has occurred.
        drops: Vec<Drops>,
        /// What it shares with another node, but should not.
        clashes: Vec<Clash>,
        /// The links that are up to neighbours with another routing strategy.
        other_routing: Vec<Neighbor>,
    }
}

report! {
    /// One of the router's ports.
    Interface {
        /// The kernel's name for it.
        name: String,
        /// Whether it can carry frames.
        up: bool,
        /// Its Ethernet address.
        mac: String,
        /// Its MTU.
        mtu: u32,
        /// What the cost of each of its links is multiplied by.
        cost: u8,
        /// Its receive queues.
        queues: u32,
        /// `native`, `generic` or `off`, while it is open.
        xdp_mode: Option<String>,
        /// Whether the driver puts frames straight into the workers' memory.
        zero_copy: bool,
        /// `zero-copy`, `native`, `generic` or `packet`, while it is open.
        mode: Option<String>,
        /// Why it has no faster mode, as the metrics label it.
        reason: Option<String>,
        /// That reason in words.
        why: Option<String>,
        /// Why it cannot be opened, though its interface exists.
        error: Option<String>,
        /// Whether it is taken for a radio.
        radio: bool,
        /// Whether the XDP program itself relays frames to it.
        offload: bool,
        /// How many neighbours are up on it.
        neighbors: usize,
        /// Frames that the workers took from it. Offloaded frames are not counted for each port.
        received_frames: u64,
        /// Their bytes, Ethernet headers included.
        received_bytes: u64,
        /// Frames that the workers sent on it.
        transmitted_frames: u64,
        /// Their bytes, Ethernet headers included.
        transmitted_bytes: u64,
    }
}

report! {
    /// Counts of frames.
    Frames {
        /// Taken from a port.
        received: u64,
        /// Relayed for other nodes.
        forwarded: u64,
        /// Handed to this host.
        delivered: u64,
        /// Sent for this host.
        originated: u64,
        /// Discarded, for any reason.
        dropped: u64,
    }
}

report! {
    /// The frames that were dropped for one reason.
    Drops {
        /// The reason, as the metrics label it.
        reason: String,
        /// How many.
        frames: u64,
        /// Whether a healthy mesh drops frames for this reason all the time.
        routine: bool,
    }
}

report! {
    /// Something that two nodes both claim.
    Clash {
        /// What sort of thing it is.
        kind: ClashKind,
        /// The id or address.
        value: String,
        /// The other node.
        with: String,
    }
}

/// What two nodes both claim.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum ClashKind {
    /// A node id.
    NodeId,
    /// An IP address.
    Address,
    /// A kind from a later release.
    #[default]
    #[serde(other)]
    Other,
}

report! {
    /// A link to a node that this one hears.
    Neighbor {
        /// The node's id.
        node_id: String,
        /// Its name, or nothing until that is learnt.
        name: String,
        /// Its addresses, as far as they are known.
        addresses: Vec<IpAddr>,
        /// The port that hears it.
        interface: String,
        /// Its Ethernet address.
        mac: String,
        /// Whether the link works in both directions.
        up: bool,
        /// The share of its frames that arrive here, from 0 to 1.
        rx_quality: f64,
        /// The share of this node's frames that arrive there, from 0 to 1.
        tx_quality: f64,
        /// The link's cost in expected transmissions, while it is up.
        cost: Option<f64>,
        /// Time since it was last heard.
        last_heard_seconds: f64,
        /// Its routing strategy, or `unknown` for one from a later release.
        routing: String,
    }
}

report! {
    /// The way to another node.
    Route {
        /// The node's id.
        node_id: String,
        /// Its name, or nothing until that is learnt.
        name: String,
        /// Its addresses, as far as they are known.
        addresses: Vec<IpAddr>,
        /// The best path's cost in expected transmissions.
        cost: f64,
        /// The best path's links.
        hops: u8,
        /// Whether traffic keeps the route refreshed at the active rate.
        active: bool,
        /// The neighbours that lead there, best first.
        next_hops: Vec<NextHop>,
    }
}

report! {
    /// Another node's offer of a prefix.
    Gateway {
        /// What it leads to.
        prefix: IpNet,
        /// The node's id.
        node_id: String,
        /// Its name.
        name: String,
        /// What it says that its uplink costs.
        uplink_cost: u8,
        /// The cost of the path to it in expected transmissions, while there is one.
        cost: Option<f64>,
        /// Whether there is a route to it, or was one a moment ago.
        alive: bool,
        /// Whether new flows to the prefix use it.
        selected: bool,
    }
}

report! {
    /// A neighbour that leads to a destination.
    NextHop {
        /// The neighbour's id.
        node_id: String,
        /// The port that reaches it.
        interface: String,
        /// The cost of the whole path through it.
        cost: f64,
    }
}
