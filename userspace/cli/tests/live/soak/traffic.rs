//! The flows of a soak, and their accounts.
//!
//! A restarted router has forgotten what it delivered, and may rightly deliver a late copy again. So a flow
//! lasts for one life of its destination, and the next has another port: within a flow, any copy is a bug.
//! Sources and relays restart in the middle of flows.

use std::{fs, thread};

use anyhow::{Context, Result, ensure};
use asnp_lab::{Fate, Flow, FlowReport, Mesh, Router, RunningFlow};
use rand::RngExt;

use super::{NODES, Random, SETTLING, SURVIVORS};

const RATE: u32 = 3;

struct Stream {
    from: usize,
    to: usize,
    ipv6: bool,
    size: usize,
    flow: Option<RunningFlow>,
    /// Of the flows that have ended.
    fates: Vec<Fate>,
}

/// What became of all that one router sent to another.
pub struct Account {
    pub from: usize,
    pub to: usize,
    pub fates: Vec<Fate>,
}

impl Stream {
    fn check(&self, report: FlowReport) -> Result<()> {
        let Self { from, to, .. } = self;
        ensure!((report.duplicated, report.corrupt) == (0, 0), "from {from} to {to}: {report:?}");
        Ok(())
    }

    fn close(&mut self) -> Result<()> {
        let (report, fates) = self.flow.take().context("the flow is not running")?.finish_with_fates();
        self.fates.extend(fates);
        self.check(report)
    }
}

/// Each waits for its stragglers, so they do it side by side.
fn close_all<'a>(streams: impl Iterator<Item = &'a mut Stream>) -> Result<()> {
    thread::scope(|scope| {
        let closing: Vec<_> = streams.map(|stream| scope.spawn(move || stream.close())).collect();
        closing.into_iter().try_for_each(|thread| thread.join().expect("closing does not panic"))
    })
}

pub struct Traffic<'a> {
    routers: &'a [Router],
    streams: Vec<Stream>,
}

impl<'a> Traffic<'a> {
    /// Each survivor sends to a router that may be killed, and some of those send to survivors.
    pub fn start(mesh: &'a Mesh, random: &mut Random) -> Result<Self> {
        let mortals: Vec<_> = (0..NODES).filter(|node| !SURVIVORS.contains(node)).collect();
        let mut streams = Vec::new();
        for (index, survivor) in SURVIVORS.into_iter().enumerate() {
            let mortal = mortals[random.random_range(0..mortals.len())];
            for (from, to) in [(survivor, mortal), (mortal, survivor)] {
                let (ipv6, size) = (index % 2 == 1, random.random_range(8..=1200));
                streams.push(Stream { from, to, ipv6, size, flow: None, fates: Vec::new() });
            }
        }
        let mut traffic = Self { routers: mesh.routers(), streams };
        (0..NODES).try_for_each(|node| traffic.open(node))?;
        Ok(traffic)
    }

    /// Starts the flows to `node`.
    pub fn open(&mut self, node: usize) -> Result<()> {
        for stream in self.streams.iter_mut().filter(|stream| stream.to == node) {
            let (from, to) = (&self.routers[stream.from], &self.routers[node]);
            let flow = Flow::to(if stream.ipv6 { to.ipv6() } else { to.ipv4() });
            stream.flow = Some(flow.rate(RATE).size(stream.size).start(from, to)?);
        }
        Ok(())
    }

    /// Ends the flows to `node`, and settles their accounts.
    pub fn close(&mut self, node: usize) -> Result<()> {
        close_all(self.streams.iter_mut().filter(|stream| stream.to == node))
    }

    /// Fails if a running flow has had a copy or a corrupt datagram.
    pub fn check(&self) -> Result<()> {
        self.streams
            .iter()
            .try_for_each(|stream| stream.flow.iter().try_for_each(|f| stream.check(f.report())))
    }

    /// Sees that every flow still moves, and ends them all.
    pub fn finish(mut self) -> Result<Vec<Account>> {
        for flow in self.streams.iter().flat_map(|stream| &stream.flow) {
            flow.wait_for_more(1, SETTLING)?;
        }
        close_all(self.streams.iter_mut())?;
        for node in 0..NODES {
            let damaged = damaged_packets(&self.routers[node])?;
            ensure!(damaged == 0, "the kernel of node {node} was given {damaged} damaged packets");
        }
        Ok(self
            .streams
            .into_iter()
            .map(|Stream { from, to, fates, .. }| Account { from, to, fates })
            .collect())
    }
}

/// Most corruption never reaches a socket, because the kernel's checks catch it first.
fn damaged_packets(router: &Router) -> Result<u64> {
    let read =
        |name| router.namespace().enter(|| Ok(fs::read_to_string(format!("/proc/thread-self/net/{name}"))?));
    let (v4, v6) = (read("snmp")? + &read("netstat")?, read("snmp6")?);
    let rows: Vec<_> = v4.lines().collect();
    let v4 = rows.chunks_exact(2).flat_map(|rows| rows[0].split(' ').zip(rows[1].split(' ')));
    let v6 = v6.lines().filter_map(|line| line.split_once(char::is_whitespace));
    let damage = ["InCsumErrors", "InHdrErrors", "InTruncatedPkts"];
    let counts = v4.chain(v6).filter(|(name, _)| damage.iter().any(|kind| name.ends_with(kind)));
    let counts = counts.map(|(_, count)| count.trim().parse()).collect::<Result<Vec<u64>, _>>()?;
    ensure!(!counts.is_empty(), "the kernel has no counts of damaged packets");
    Ok(counts.iter().sum())
}
