//! What goes wrong during a soak.

use std::collections::VecDeque;

use anyhow::Result;
use asnp_lab::{Mesh, Topology};
use rand::RngExt;

use super::{NODES, Random, SIDE, SURVIVORS, Traffic, floor::Link};

#[derive(Debug, PartialEq)]
pub enum Fault {
    Kill(usize),
    Flap(usize, usize),
    Loss(usize, usize, u8),
    OneWay(usize, usize),
    /// Silent cuts of every link between two rows or two columns.
    Partition(Vec<(usize, usize)>),
}

impl Fault {
    pub const KINDS: usize = 5;

    /// The kinds take turns, so that even a short run has them all. Where they strike is random.
    pub fn choose(step: usize, mesh: &Mesh, random: &mut Random, active: &VecDeque<Self>) -> Self {
        let links: Vec<_> = mesh.topology().directions().collect();
        let (a, b) = links[random.random_range(0..links.len())];
        match step % Self::KINDS {
            0 => {
                let mortal = |node: &usize| !SURVIVORS.contains(node) && !active.contains(&Self::Kill(*node));
                let mortals: Vec<_> = (0..NODES).filter(mortal).collect();
                Self::Kill(mortals[random.random_range(0..mortals.len())])
            }
            1 => Self::Flap(a, b),
            2 => Self::Loss(a, b, random.random_range(10..=60)),
            3 => Self::OneWay(a, b),
            _ => {
                let (border, by_row) = (random.random_range(1..SIDE), random.random());
                let side = |node: usize| (if by_row { node / SIDE } else { node % SIDE }) < border;
                Self::Partition(mesh.topology().links().filter(|&(a, b)| side(a) != side(b)).collect())
            }
        }
    }

    pub fn name(&self) -> &'static str {
        match self {
            Self::Kill(_) => "kill",
            Self::Flap(..) => "flap",
            Self::Loss(..) => "loss",
            Self::OneWay(..) => "one-way",
            Self::Partition(_) => "partition",
        }
    }

    /// The links that it spoils. A dead router has none that work.
    pub fn links(&self, topology: &Topology) -> Vec<Link> {
        match *self {
            Self::Kill(node) => topology.links().filter(|&(a, b)| a == node || b == node).collect(),
            Self::Flap(a, b) | Self::Loss(a, b, _) | Self::OneWay(a, b) => vec![(a.min(b), a.max(b))],
            Self::Partition(ref links) => links.clone(),
        }
    }

    pub fn begin(&self, mesh: &Mesh, traffic: &mut Traffic) -> Result<()> {
        match *self {
            Self::Kill(node) => mesh[node].kill().and_then(|()| traffic.close(node)),
            Self::Flap(a, b) => mesh.carrier_down(a, b),
            Self::Loss(a, b, percent) => mesh.lose(a, b, percent),
            Self::OneWay(from, to) => mesh.cut_one_way(from, to),
            Self::Partition(ref links) => links.iter().try_for_each(|&(a, b)| mesh.cut(a, b)),
        }
    }

    pub fn end(&self, mesh: &Mesh, traffic: &mut Traffic) -> Result<()> {
        match *self {
            Self::Kill(node) => traffic.open(node).and_then(|()| mesh[node].start()),
            Self::Flap(a, b) => mesh.carrier_up(a, b),
            Self::Loss(a, b, _) | Self::OneWay(a, b) => mesh.heal(a, b),
            Self::Partition(ref links) => links.iter().try_for_each(|&(a, b)| mesh.heal(a, b)),
        }
    }
}
