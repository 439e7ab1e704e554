//! Who can hear whom.

use std::collections::BTreeSet;

use anyhow::{Result, ensure};

/// Nodes numbered from zero, and the links between them.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Topology {
    nodes: usize,
    links: BTreeSet<(usize, usize)>,
}

impl Topology {
    /// The most nodes in a mesh: a Linux bridge has 1023 ports.
    pub const MAX_NODES: usize = 1000;

    /// Any graph. An edge joins both ways, and counts once however often it is given.
    pub fn from_edges(nodes: usize, edges: impl IntoIterator<Item = (usize, usize)>) -> Self {
        Self { nodes, links: edges.into_iter().map(|(a, b)| (a.min(b), a.max(b))).collect() }
    }

    /// 0 - 1 - 2 and so on.
    pub fn line(nodes: usize) -> Self {
        Self::from_edges(nodes, (1..nodes).map(|node| (node - 1, node)))
    }

    /// A line with its ends joined.
    pub fn ring(nodes: usize) -> Self {
        Self::from_edges(nodes, (0..nodes).map(|node| (node, (node + 1) % nodes)))
    }

    /// Nodes numbered row by row, each linked to those beside, above and below it.
    pub fn grid(columns: usize, rows: usize) -> Self {
        let nodes = columns * rows;
        let across = (0..nodes).filter(|node| node % columns != 0).map(|node| (node - 1, node));
        Self::from_edges(nodes, across.chain((columns..nodes).map(|node| (node - columns, node))))
    }

    /// Two arms from 0 to 3, one through 1 and one through 2.
    pub fn diamond() -> Self {
        Self::grid(2, 2)
    }

    /// How many nodes there are.
    pub fn nodes(&self) -> usize {
        self.nodes
    }

    /// Each link once, with its lower node first.
    pub fn links(&self) -> impl Iterator<Item = (usize, usize)> + '_ {
        self.links.iter().copied()
    }

    /// Each link once in each direction.
    pub fn directions(&self) -> impl Iterator<Item = (usize, usize)> + '_ {
        self.links().flat_map(|(a, b)| [(a, b), (b, a)])
    }

    /// Whether a link joins `a` and `b`.
    pub fn joins(&self, a: usize, b: usize) -> bool {
        self.links.contains(&(a.min(b), a.max(b)))
    }

    /// The nodes linked to `node`, in ascending order.
    pub fn neighbors(&self, node: usize) -> impl Iterator<Item = usize> + '_ {
        (0..self.nodes).filter(move |&other| self.joins(node, other))
    }

    pub(crate) fn check(&self) -> Result<()> {
        let (nodes, max) = (self.nodes, Self::MAX_NODES);
        ensure!((1..=max).contains(&nodes), "a mesh has 1 to {max} nodes, not {nodes}");
        for (a, b) in self.links() {
            ensure!(a != b && b < nodes, "link {a}-{b} must join two different nodes below {nodes}");
        }
        Ok(())
    }
}
