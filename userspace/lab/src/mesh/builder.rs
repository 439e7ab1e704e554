//! Choosing how a mesh is made.

use std::{
    net::{Ipv4Addr, Ipv6Addr},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result};

use super::{Fabric, Medium, Mesh, Router, launch::Launch};
use crate::{Namespace, Topology, Veth};

/// The plan of a [`Mesh`]. Methods that take a node panic if the topology lacks it.
///
/// Node `i` has the id `i + 1`, and that host number in 198.18.0.0/16 and in fd00::/64.
#[derive(Debug)]
#[must_use = "nothing exists until `build` or `start` is called"]
pub struct MeshBuilder {
    binaries: Vec<PathBuf>,
    topology: Topology,
    medium: Medium,
    mtu: u32,
    queues: u32,
    link_local: bool,
    launches: Vec<Launch>,
}

impl MeshBuilder {
    pub(super) fn new(binary: &Path, topology: Topology, medium: Medium) -> Self {
        let launches: Vec<_> = (0..topology.nodes().min(Topology::MAX_NODES)).map(Launch::new).collect();
        let binaries = vec![binary.into(); launches.len()];
        Self { binaries, topology, medium, mtu: 1500, queues: 1, link_local: false, launches }
    }

    /// Sets the MTU of every port, which is otherwise 1500.
    pub fn mtu(self, mtu: u32) -> Self {
        Self { mtu, ..self }
    }

    /// Sets the number of queues of every port, which is otherwise one.
    pub fn queues(self, queues: u32) -> Self {
        Self { queues, ..self }
    }

    /// Gives ports IPv6 link-local addresses. Without them, the kernel sends nothing of its own.
    pub fn link_local(self) -> Self {
        Self { link_local: true, ..self }
    }

    /// Adds flags to every router's `asnp run`.
    pub fn flags(self, flags: &[&str]) -> Self {
        (0..self.launches.len()).fold(self, |plan, node| plan.node_flags(node, flags))
    }

    /// Adds flags for one router.
    pub fn node_flags(mut self, node: usize, flags: &[&str]) -> Self {
        self.launches[node].flags.extend(flags.iter().map(|&flag| flag.into()));
        self
    }

    /// Adds to every router's configuration file. Where a key is given twice, the later call wins.
    pub fn toml(self, text: &str) -> Self {
        (0..self.launches.len()).fold(self, |plan, node| plan.node_toml(node, text))
    }

    /// Adds to one router's configuration file.
    pub fn node_toml(mut self, node: usize, text: &str) -> Self {
        self.launches[node].toml.push(text.into());
        self
    }

    /// Gives one router another binary, such as an older release.
    pub fn node_binary(mut self, node: usize, binary: impl AsRef<Path>) -> Self {
        self.binaries[node] = binary.as_ref().into();
        self
    }

    /// Sets one router's id.
    pub fn node_id(mut self, node: usize, id: u32) -> Self {
        self.launches[node].node_id = Some(format!("{id:08x}"));
        self
    }

    /// Leaves every router to derive its id.
    pub fn derived_ids(mut self) -> Self {
        self.launches.iter_mut().for_each(|launch| launch.node_id = None);
        self
    }

    /// Sets one router's addresses.
    pub fn node_addresses(mut self, node: usize, ipv4: Ipv4Addr, ipv6: Ipv6Addr) -> Self {
        (self.launches[node].ipv4, self.launches[node].ipv6) = (ipv4, ipv6);
        self
    }

    /// Sets one router's IPv4 address, and gives it the id that SARP takes from that.
    pub fn sarp_address(mut self, node: usize, ipv4: Ipv4Addr) -> Self {
        self.launches[node].ipv4 = ipv4;
        self.node_id(node, ipv4.to_bits())
    }

    /// Makes the namespaces and links, but starts no router.
    pub fn build(self) -> Result<Mesh> {
        self.topology.check()?;
        let directory = tempfile::Builder::new().prefix("asnp-").tempdir();
        let directory = directory.context("cannot make a temporary directory")?;
        let nodes = (0..self.topology.nodes()).map(|node| Namespace::new(&format!("n{node}")));
        let nodes = nodes.collect::<Result<Vec<_>>>()?;
        let shape = |cable: Veth| {
            let cable = cable.mtu(self.mtu).queues(self.queues);
            if self.link_local { cable.link_local() } else { cable }
        };
        let fabric = Fabric::build(self.topology, self.medium, &nodes, shape)?;

        let mut routers = Vec::new();
        for (node, (namespace, launch)) in nodes.into_iter().zip(self.launches).enumerate() {
            let interfaces = fabric.ports(node).into_iter().map(|peer| fabric.interface(peer)).collect();
            let stem = directory.path().join(format!("n{node}"));
            routers.push(Router::new(&self.binaries[node], namespace, interfaces, launch, stem)?);
        }
        Ok(Mesh { routers, fabric, faults: Default::default(), directory })
    }

    /// Builds the mesh and [starts](Mesh::start) it.
    pub fn start(self) -> Result<Mesh> {
        let mesh = self.build()?;
        mesh.start()?;
        Ok(mesh)
    }
}
