//! Which datagrams the mesh owes, and the least share of them that it must deliver.
//!
//! A datagram is owed if sound links join its ends, and have for [`REPAIR`]. It is excused while a path as short as
//! that one has a fault that routers need not have left yet.

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};
use asnp_lab::Topology;

use super::traffic::Account;

/// The rest allows for a fault that strikes a longer path, which a route takes while it remembers a link's loss.
const FLOOR_PERCENT: usize = 97;
/// How long the routers have to notice that a link has failed or come back, and to move their routes.
const REPAIR: Duration = Duration::from_secs(2);
/// How long after it was due a datagram may still be on its way.
const TRANSIT: Duration = Duration::from_millis(250);

/// A link, with its lower node first.
pub type Link = (usize, usize);

/// The links that one fault spoiled, from just before it began until just after it ended.
#[derive(Debug)]
struct Outage {
    links: Vec<Link>,
    began: Instant,
    ended: Option<Instant>,
    is_lossy: bool,
}

impl Outage {
    /// Whether routers may rightly still send over its links. They keep a link that only loses some frames.
    fn may_be_in_use(&self, now: Instant) -> bool {
        now < self.began + REPAIR || self.is_lossy && self.ended.is_none_or(|ended| now < ended)
    }
}

/// Every fault so far. They end in the order in which they began.
pub struct History {
    neighbors: Vec<Vec<usize>>,
    outages: Vec<Outage>,
}

impl History {
    pub fn new(topology: &Topology) -> Self {
        let neighbors = (0..topology.nodes()).map(|node| topology.neighbors(node).collect()).collect();
        Self { neighbors, outages: Vec::new() }
    }

    pub fn begin(&mut self, now: Instant, links: Vec<Link>, is_lossy: bool) {
        self.outages.push(Outage { links, began: now, ended: None, is_lossy });
    }

    pub fn end_oldest(&mut self, now: Instant) {
        let oldest = self.outages.iter_mut().find(|outage| outage.ended.is_none());
        oldest.expect("a fault is under way").ended = Some(now);
    }

    /// Whether a datagram that was `due` then must arrive.
    fn owes(&self, from: usize, to: usize, due: Instant) -> bool {
        let first = self.outages.partition_point(|it| it.ended.is_some_and(|ended| ended + REPAIR < due));
        let recent = || self.outages[first..].iter().take_while(|it| it.began <= due + TRANSIT);
        let spoiled = recent().flat_map(|it| it.links.iter().copied()).collect();
        let Some(length) = self.hops_from(from, &spoiled)[to] else { return false };

        let [near, far] = [from, to].map(|end| self.hops_from(end, &BTreeSet::new()));
        let by_way_of = |a: usize, b: usize| Some(near[a]? + 1 + far[b]?);
        let is_on_the_way =
            |&(a, b): &Link| [by_way_of(a, b), by_way_of(b, a)].iter().flatten().any(|&hops| hops <= length);
        !recent().filter(|it| it.may_be_in_use(due)).flat_map(|it| &it.links).any(is_on_the_way)
    }

    /// Fails unless enough of what was owed has arrived. Returns how many of those datagrams did, and how many
    /// there were.
    pub fn check(&self, accounts: &[Account]) -> Result<(usize, usize)> {
        let (mut sent, mut owed, mut missing) = (0, 0, BTreeMap::new());
        for &Account { from, to, ref fates } in accounts {
            sent += fates.len();
            for fate in fates.iter().filter(|fate| self.owes(from, to, fate.due)) {
                owed += 1;
                if !fate.arrived {
                    *missing.entry((from, to)).or_insert(0) += 1;
                }
            }
        }
        let arrived = owed - missing.values().sum::<usize>();
        ensure!(owed > sent / 4, "only {owed} of {sent} datagrams were owed, which proves too little");
        ensure!(
            100 * arrived >= FLOOR_PERCENT * owed,
            "{arrived} of {owed} owed datagrams arrived, under {FLOOR_PERCENT}%; by source and destination, \
             these are missing: {missing:?}"
        );
        Ok((arrived, owed))
    }

    /// The fewest links from `start` to each node, without the `spoiled` ones.
    fn hops_from(&self, start: usize, spoiled: &BTreeSet<Link>) -> Vec<Option<usize>> {
        let (mut hops, mut frontier) = (vec![None; self.neighbors.len()], VecDeque::from([(start, 0)]));
        hops[start] = Some(0);
        while let Some((node, distance)) = frontier.pop_front() {
            for &next in &self.neighbors[node] {
                if hops[next].is_none() && !spoiled.contains(&(node.min(next), node.max(next))) {
                    hops[next] = Some(distance + 1);
                    frontier.push_back((next, distance + 1));
                }
            }
        }
        hops
    }
}

#[test]
fn a_datagram_is_owed_unless_it_has_no_path_or_its_path_is_under_repair() {
    let start = Instant::now();
    let at = |seconds| start + Duration::from_secs(seconds);
    // 0 - 1 - 2
    // |   |   |
    // 3 - 4 - 5
    let mut history = History::new(&Topology::grid(3, 2));
    for (began, links, is_lossy) in
        [(10, vec![(0, 1)], false), (20, vec![(0, 1)], true), (30, vec![(1, 2), (4, 5)], false)]
    {
        history.begin(at(began), links, is_lossy);
        history.end_oldest(at(began + 5));
    }
    let excused =
        |from, to| (0..50).filter(|&second| !history.owes(from, to, at(second))).collect::<Vec<_>>();
    assert_eq!(excused(0, 1), [10, 11, 20, 21, 22, 23, 24]);
    assert_eq!(excused(5, 4), [30, 31, 32, 33, 34, 35, 36, 37]);
    assert_eq!(excused(3, 4), [0; 0]);
}
