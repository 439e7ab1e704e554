//! The cables and bridges between nodes.
//!
//! XDP receives before nftables and AF_XDP transmits past qdiscs, so nothing in a router's own
//! namespace can spoil its links. Faults live in bridges, in a namespace in the middle.

use std::{fs, path::Path};

use anyhow::{Context, Result, ensure};

use crate::{End, Mac, Namespace, Topology, Veth};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Medium {
    Wired,
    Bridged,
    Radio,
}

#[derive(Debug)]
pub(super) struct Fabric {
    pub topology: Topology,
    pub medium: Medium,
    middle: Option<Namespace>,
}

impl Fabric {
    /// Joins `nodes`, passing each cable through `shape` first.
    pub fn build(
        topology: Topology,
        medium: Medium,
        nodes: &[Namespace],
        shape: impl Fn(Veth) -> Veth,
    ) -> Result<Self> {
        let middle = (medium != Medium::Wired).then(|| Namespace::new("middle")).transpose()?;
        let fabric = Self { topology, medium, middle };
        let near =
            |node: usize, peer| End::new(&nodes[node], &fabric.interface(peer)).mac(fabric.mac(node, peer));
        let mut cables = Vec::new();
        if let Some(middle) = &fabric.middle {
            fabric.build_bridges(middle)?;
            for node in 0..nodes.len() {
                for peer in fabric.ports(node) {
                    let far = End::new(middle, &fabric.bridge_port(node, peer));
                    cables.push(shape(Veth::new(near(node, peer), far.bridge(&fabric.bridge(node, peer)))));
                }
            }
        } else {
            cables.extend(fabric.topology.links().map(|(a, b)| shape(Veth::new(near(a, b), near(b, a)))));
        }
        Veth::create_all(&cables)?;
        Ok(fabric)
    }

    fn build_bridges(&self, middle: &Namespace) -> Result<()> {
        middle.enter(|| {
            // The middle must say nothing itself, nor let br_netfilter check and reassemble IP.
            for (key, value) in [
                ("ipv6/conf/default/disable_ipv6", "1"),
                ("bridge/bridge-nf-call-arptables", "0"),
                ("bridge/bridge-nf-call-iptables", "0"),
                ("bridge/bridge-nf-call-ip6tables", "0"),
            ] {
                let path = Path::new("/proc/sys/net").join(key);
                if path.exists() {
                    fs::write(path, value)?;
                }
            }
            Ok(())
        })?;

        let bridges = match self.medium {
            Medium::Radio => vec![self.bridge(0, 0)],
            _ => self.topology.links().map(|(a, b)| self.bridge(a, b)).collect(),
        };
        // A bridge that learns nothing and snoops on nothing offers every frame to every port.
        let add = |name| format!("link add name {name} up type bridge ageing_time 0 mcast_snooping 0\n");
        middle.ip(&bridges.iter().map(add).collect::<String>())?;

        let allow = |(from, to)| {
            let (input, output) = (self.bridge_port(from, to), self.bridge_port(to, from));
            format!("add element bridge lab links {{ \"{input}\" . \"{output}\" }}\n")
        };
        middle.nft(&(RULES.to_owned() + &self.topology.directions().map(allow).collect::<String>()))?;
        Ok(())
    }

    /// One peer for each of the node's ports. A radio's port is the same for any peer.
    pub fn ports(&self, node: usize) -> Vec<usize> {
        match self.medium {
            Medium::Radio => vec![node],
            _ => self.topology.neighbors(node).collect(),
        }
    }

    pub fn interface(&self, peer: usize) -> String {
        match self.medium {
            Medium::Radio => "radio0".into(),
            _ => format!("to{peer}"),
        }
    }

    pub fn mac(&self, node: usize, peer: usize) -> Mac {
        let port = if self.medium == Medium::Radio { 0 } else { peer + 1 };
        let ([a, b], [c, d]) = ((node as u16 + 1).to_be_bytes(), (port as u16).to_be_bytes());
        Mac([0x02, 0, a, b, c, d])
    }

    /// The far end of the node's interface, in the middle.
    pub fn bridge_port(&self, node: usize, peer: usize) -> String {
        match self.medium {
            Medium::Radio => format!("n{node}"),
            _ => format!("n{node}to{peer}"),
        }
    }

    fn bridge(&self, a: usize, b: usize) -> String {
        match self.medium {
            Medium::Radio => "air".into(),
            _ => format!("link{}-{}", a.min(b), a.max(b)),
        }
    }

    pub fn middle(&self) -> Result<&Namespace> {
        self.middle.as_ref().context("a wired mesh has nothing between its nodes: use `Mesh::bridged`")
    }

    pub fn check_link(&self, a: usize, b: usize) -> Result<()> {
        ensure!(self.topology.joins(a, b), "the topology has no link between {a} and {b}");
        Ok(())
    }
}

/// Priority -200 is ahead of br_netfilter, which hides IP and ARP from later chains.
const RULES: &str = "
table bridge lab {
    set links { type ifname . ifname; }
    chain faults { accept; }
    chain forward {
        type filter hook forward priority -200; policy drop;
        iifname . oifname @links goto faults
    }
}
";
