//! Twenty-five routers under traffic and random faults, for as long as `ASNP_SOAK_SECONDS` says.
//!
//! `ASNP_SOAK_SEED` chooses the flows and the faults. The mesh must deliver between nodes that stay connected,
//! as `floor.rs` defines, never deliver a wrong packet, and be whole again and no larger once the faults end.

mod faults;
mod floor;
mod traffic;

use std::{
    collections::{BTreeMap, VecDeque},
    env, fs,
    path::Path,
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use asnp_lab::{Mesh, Router, TestResult, Topology, ping, wait_for};
use faults::Fault;
use floor::History;
use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus as Random;
use traffic::Traffic;

use crate::support::*;

const SIDE: usize = 5;
const NODES: usize = SIDE * SIDE;
/// The routers that are never killed, so that a leak has time to show. They have every forwarding mode.
const SURVIVORS: [usize; 6] = [0, 7, 11, 12, 16, 20];
const MODES: [&str; 6] = ["gradient", "braid", "selective", "selective-table", "flood", "adaptive"];
const RING: u64 = 256;

/// A fault begins at each step, and ends `OVERLAP` steps later.
const STEP: Duration = Duration::from_secs(1);
const OVERLAP: usize = 3;
/// What a heap may gain, however long the run: tables reaching their working size, and the allocator's slack.
const HEAP_SLACK: u64 = 2 << 20;
/// How long the healed mesh may take over each check, on a machine that is busy with other work.
const SETTLING: Duration = Duration::from_secs(120);

fn setting(name: &str, default: u64) -> Result<u64> {
    env::var(name)
        .map_or(Ok(default), |text| text.parse().with_context(|| format!("{name} must be a number")))
}

fn start(binary: &Path) -> Result<Mesh> {
    // Pages of the origin table are touched at random, so a large one would look like a slow leak.
    let plan = Mesh::bridged(binary, Topology::grid(SIDE, SIDE)).toml("limits.origins = 256");
    // Probes would otherwise be most of the work, and the soak must leave the machine to others.
    let plan = plan.toml("link.probe_interval = '400ms'").flags(&["--ring-size", &RING.to_string()]);
    let mode = |node: usize| MODES[SURVIVORS.iter().position(|&it| it == node).unwrap_or(node) % MODES.len()];
    (0..NODES).fold(plan, |plan, node| plan.node_flags(node, &["--forwarding", mode(node)])).start()
}

/// Pings each router from each other: over IPv4 one way and IPv6 the other.
fn reach_all_pairs(mesh: &Mesh) -> Result<()> {
    wait_for("every link", SETTLING, || wait_for_links(mesh))?;
    for (a, from) in mesh.routers().iter().enumerate() {
        for (b, to) in mesh.routers().iter().enumerate().filter(|&(b, _)| a != b) {
            ping(from, if a < b { to.ipv4() } else { to.ipv6() }, SETTLING)?;
        }
    }
    Ok(())
}

/// What a router holds while it rests.
#[derive(Clone, Copy, Debug)]
struct Holdings {
    frames: u64,
    descriptors: usize,
    heap: u64,
}

impl Holdings {
    /// Fails unless every frame is back in its pool.
    fn of(router: &Router) -> Result<Self> {
        wait_for_idle_pools(router, RING * router.interfaces().len() as u64)?;
        let frames = metric(router, "asnp_umem_capacity_frames", &[])?;
        let status = fs::read_to_string(format!("/proc/{}/status", router.pid()?))?;
        let heap = status.lines().find_map(|line| line.strip_prefix("RssAnon:")).context("no RssAnon")?;
        let heap = heap.trim_end_matches("kB").trim().parse::<u64>()? * 1024;
        Ok(Self { frames, descriptors: router.descriptors()?, heap })
    }

    fn of_survivors(mesh: &Mesh) -> Result<Vec<Self>> {
        SURVIVORS.iter().map(|&node| Self::of(&mesh[node])).collect()
    }

    fn is_within(&self, before: &Self) -> bool {
        self.frames == before.frames
            && self.descriptors <= before.descriptors
            && self.heap <= before.heap + HEAP_SLACK
    }
}

/// Runs faults for `length`, and at least one of each kind. Returns how many of each there were.
fn spoil(
    mesh: &Mesh,
    traffic: &mut Traffic,
    history: &mut History,
    random: &mut Random,
    length: Duration,
) -> Result<BTreeMap<&'static str, u32>> {
    let (start, mut active, mut counts) = (Instant::now(), VecDeque::new(), BTreeMap::new());
    for step in (0..).take_while(|&step| step < Fault::KINDS || start.elapsed() < length) {
        let fault = Fault::choose(step, mesh, random, &active);
        history.begin(Instant::now(), fault.links(mesh.topology()), matches!(fault, Fault::Loss(..)));
        fault.begin(mesh, traffic).with_context(|| format!("step {step}: beginning {fault:?}"))?;
        *counts.entry(fault.name()).or_default() += 1;
        active.push_back(fault);
        thread::sleep(STEP);
        if let Some(fault) = (active.len() == OVERLAP).then(|| active.pop_front()).flatten() {
            fault.end(mesh, traffic).with_context(|| format!("step {step}: ending {fault:?}"))?;
            history.end_oldest(Instant::now());
        }

        for node in (0..NODES).filter(|&node| !active.contains(&Fault::Kill(node))) {
            ensure!(mesh[node].is_running(), "step {step}: node {node} ended by itself");
        }
        traffic.check().with_context(|| format!("step {step}, under {active:?}"))?;
        if step % 60 == 59 {
            println!("soak: {} s, {} faults", start.elapsed().as_secs(), step + 1);
        }
    }
    for fault in active {
        fault.end(mesh, traffic)?;
        history.end_oldest(Instant::now());
    }
    Ok(counts)
}

#[test]
fn a_mesh_survives_random_faults_without_a_wrong_delivery_or_a_leak() -> TestResult {
    let (seconds, seed) = (setting("ASNP_SOAK_SECONDS", 20)?, setting("ASNP_SOAK_SEED", 1)?);
    println!("soak: {NODES} routers for {seconds} s, seed {seed}");
    // A build during a long run must not change what a restart starts.
    let directory = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR"))?;
    let binary = directory.path().join("asnp");
    fs::hard_link(ASNP, &binary)?;
    let (mesh, mut random) = (start(&binary)?, Random::seed_from_u64(seed));
    reach_all_pairs(&mesh)?;
    let before = Holdings::of_survivors(&mesh)?;
    let survivors_cpu = || SURVIVORS.iter().map(|&node| mesh[node].cpu_time()).sum::<Result<Duration>>();
    let (start, cpu) = (Instant::now(), survivors_cpu()?);

    let (mut traffic, mut history) = (Traffic::start(&mesh, &mut random)?, History::new(mesh.topology()));
    let faults = spoil(&mesh, &mut traffic, &mut history, &mut random, Duration::from_secs(seconds))?;
    let load = (survivors_cpu()? - cpu).div_duration_f64(start.elapsed()) / SURVIVORS.len() as f64;
    println!("soak: faults {faults:?}; a surviving router used {:.2}% of a core", load * 100.0);

    reach_all_pairs(&mesh)?;
    let accounts = traffic.finish()?;
    let fates = || accounts.iter().flat_map(|account| &account.fates);
    let (sent, received) = (fates().count(), fates().filter(|fate| fate.arrived).count());
    println!("soak: all {} pairs reachable", NODES * (NODES - 1));
    println!("soak: {received} of {sent} datagrams delivered, none twice and none corrupt");
    assert!(received < sent, "the faults cost nothing, so they did not bite");
    let (arrived, owed) = history.check(&accounts)?;
    println!("soak: {arrived} of the {owed} that were owed arrived");

    mesh.routers().iter().try_for_each(|router| Holdings::of(router).map(drop))?;
    for (node, before) in SURVIVORS.into_iter().zip(before) {
        // The scrape's own connection may not have closed yet.
        let after = wait_for(&format!("node {node} to hold no more than at first"), PATIENCE, || {
            let after = Holdings::of(&mesh[node])?;
            ensure!(after.is_within(&before), "it had {before:?} and has {after:?}");
            Ok(after)
        })?;
        let lost_links = metric(&mesh[node], "asnp_neighbor_changes_total", &[("change", "down")])?;
        println!("soak: node {node} lost {lost_links} links and went from {before:?} to {after:?}");
    }
    let endings = mesh.stop()?;
    assert!(endings.iter().all(|status| status.success()), "{endings:?}");
    Ok(())
}
