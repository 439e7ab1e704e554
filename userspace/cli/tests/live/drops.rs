//! A drop path that forgot its frame would empty the pool, and the router would go deaf.

use std::{cell::Cell, thread, time::Instant};

use anyhow::{Result, ensure};
use asnp_lab::{Mesh, TestResult, Topology, ping};
use asnp_wire::{ETHERNET_LEN, Epoch, Extension, Flags, Header, Kind, Mac, Mode, NodeId};

use crate::{frames::*, support::*};

const RING: u64 = 64;
/// Where the origin's id lies in a frame.
const ORIGIN: std::ops::Range<usize> = 24..28;

/// One router of a line of three, and the cable that it is fed through.
struct Drain {
    mesh: Mesh,
    node: usize,
    cable: Cable,
    sequence: Cell<u32>,
}

impl Drain {
    fn new(node: usize, peer: usize, toml: &str) -> Result<Self> {
        let plan = Mesh::bridged(ASNP, Topology::line(3)).toml(STEADY_LINKS).toml(toml);
        let mesh = linked(plan.flags(&["--ring-size", &RING.to_string()]))?;
        wait_for_route(&mesh[1], &mesh[2], |_| true)?;
        Ok(Self { cable: Cable::new(&mesh, node, peer)?, mesh, node, sequence: Cell::new(1000) })
    }

    /// Sends what `make` makes of fresh headers, until ten pools' worth have been dropped for `reason`.
    fn run(&self, reason: &str, mode: Mode, to: NodeId, make: impl Fn(Header) -> Vec<u8>) -> Result<()> {
        let (router, start) = (&self.mesh[self.node], Instant::now());
        let goal = dropped(router, reason)? + 10 * metric(router, "asnp_umem_capacity_frames", &[])?;
        while dropped(router, reason)? < goal {
            let short = goal.saturating_sub(dropped(router, reason)?);
            ensure!(start.elapsed() < PATIENCE, "{reason} is still {short} frames short");
            for _ in 0..32 {
                for _ in 0..RING {
                    self.sequence.update(|sequence| sequence + 1);
                    self.cable.tap.send(&make(self.cable.header(mode, to, self.sequence.get())))?;
                }
                thread::yield_now();
            }
        }
        wait_for_idle_pools(router, RING * router.interfaces().len() as u64)
    }

    fn still_works(&self) -> Result<()> {
        ping(&self.mesh[0], self.mesh[2].ipv4(), PATIENCE).map(drop)
    }
}

fn plain(header: Header) -> Vec<u8> {
    frame(&header, &[], &[0; 32])
}

fn with_header(edit: impl Fn(&mut Header)) -> impl Fn(Header) -> Vec<u8> {
    move |mut header| {
        edit(&mut header);
        plain(header)
    }
}

fn with_bytes(edit: impl Fn(&mut Vec<u8>)) -> impl Fn(Header) -> Vec<u8> {
    move |header| {
        let mut bytes = plain(header);
        edit(&mut bytes);
        bytes
    }
}

#[test]
fn frames_that_fail_a_check_return_to_the_pool() -> TestResult {
    let drain = Drain::new(1, 0, "limits = { duplicate_window = 64, origins = 16 }")?;
    let transit = |reason, make: &dyn Fn(Header) -> Vec<u8>| drain.run(reason, Mode::GRADIENT, id(2), make);
    transit("truncated", &with_bytes(|bytes| bytes.truncate(60)))?;
    transit("version", &with_bytes(|bytes| bytes[ETHERNET_LEN] = 0xff))?;
    transit("malformed", &with_bytes(|bytes| bytes[ORIGIN].fill(0)))?;
    transit("unsupported", &with_header(|header| header.mode = Mode(0xff)))?;
    transit("other_host", &with_header(|header| header.set_link(header.sender(), Mac([2; 6]))))?;
    transit("hop_limit", &with_header(|header| header.hop_limit = 1))?;
    transit("too_old", &with_header(|header| header.set_number(Epoch(1), 1)))?;
    transit("duplicate", &with_header(|header| header.set_number(Epoch(2), 1)))?;
    // A full table keeps only the origins that it already has.
    drain.still_works()?;
    // A packet that has no copies would be let through.
    let copied_and_new = |header: &mut Header| {
        header.flags |= Flags::COPIED;
        header.set_number(Epoch(header.sequence()), 1);
    };
    transit("origins_full", &with_header(copied_and_new))?;
    Ok(drain.still_works()?)
}

#[test]
fn frames_that_a_mode_ends_return_to_the_pool() -> TestResult {
    let drain = Drain::new(1, 0, &format!("{NO_FLOOD_BUDGET}\nflood.relay_by_default = false"))?;
    let (topic, dataset) = (NodeId(7), |mut header: Header| {
        header.kind = Kind::DATASET;
        header
    });
    drain.run("off_path", Mode::BRAID, id(2), |header| {
        frame(&header, &[Extension::NextHops(&[[9; 4]])], &[])
    })?;
    drain.run("pruned", Mode::PRUNED, topic, |header| {
        frame(&dataset(header), &[Extension::Metadata(&[0; 4])], &[])
    })?;
    let last_hop = |header: &mut Header| {
        (header.kind, header.flags, header.hop_limit) = (Kind::DATASET, Flags::HOP_SCOPED, 1);
    };
    drain.run("out_of_scope", Mode::PRUNED, topic, with_header(last_hop))?;
    Ok(drain.still_works()?)
}

#[test]
fn frames_beyond_a_budget_return_to_the_pool() -> TestResult {
    let drain = Drain::new(1, 0, "budget = { flood_rate = 1, fallback_rate = 1, search_rate = 1 }")?;
    drain.run("flood_budget", Mode::FLOOD, NOWHERE, plain)?;
    drain.run("fallback_budget", Mode::GRADIENT, NOWHERE, plain)?;
    drain.run("search_budget", Mode::FALLBACK, NodeId::UNRESOLVED, plain)?;
    Ok(drain.still_works()?)
}

#[test]
fn frames_that_a_link_cannot_take_return_to_the_pool() -> TestResult {
    let drain = Drain::new(1, 0, "")?;
    // It says "don't fragment", or it would cross in pieces.
    let packet = datagram(2, 9, &[0; 1372]);
    let large = |header| frame(&header, &[], &packet);
    // First only the far end shrinks, so that the driver is the one to refuse.
    let (middle, far_end) = drain.mesh.far_end(1, 2)?;
    middle.ip(&format!("link set {far_end} mtu 1280"))?;
    drain.run("link_refused", Mode::GRADIENT, id(2), large)?;
    drain.mesh[1].namespace().ip("link set to2 mtu 1280")?;
    drain.run("too_big", Mode::GRADIENT, id(2), large)?;
    Ok(drain.still_works()?)
}

#[test]
fn frames_that_end_at_this_node_return_to_the_pool() -> TestResult {
    let drain = Drain::new(2, 1, NO_FLOOD_BUDGET)?;
    drain.run("not_ip", Mode::GRADIENT, id(2), plain)?;
    drain.run("covered", Mode::FLOOD, NOWHERE, plain)?;
    drain.still_works()?;
    drain.mesh[2].namespace().ip("link set asnp0 down")?;
    drain.run("host_refused", Mode::GRADIENT, id(2), |header| frame(&header, &[], &datagram(2, 9, &[])))?;
    Ok(())
}
