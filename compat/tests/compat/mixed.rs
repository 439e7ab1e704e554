//! Old and new routers in one mesh.

use std::net::IpAddr;

use anyhow::{Context, Result, ensure};
use asnp_lab::{Mesh, Router, TestResult, ping, transfer, wait_for};

use crate::{
    PATIENCE,
    release::{
        Release::{self, New, Old},
        text,
    },
    tour,
};

/// Each release relays between two ends of the other, and the far ends differ.
const LINE: [Release; 4] = [Old, New, Old, New];
const PAIRS: [(usize, usize); 6] = [(0, 2), (2, 0), (1, 3), (3, 1), (0, 3), (3, 0)];

#[test]
fn a_keyed_mesh_carries_packets_and_patterns() -> TestResult {
    let directory = tempfile::tempdir()?;
    let key = directory.path().join("mesh.key");
    text(Old.command(&["keygen", "--output"]).arg(&key))?;
    let mesh = tour::line(&LINE).toml(&format!("key_file = {key:?}")).start()?;
    for router in mesh.routers() {
        assert_eq!(router.json(&["status"])?["key_required"], true);
    }
    carries_packets(&mesh)?;
    Ok(carries_patterns(&mesh)?)
}

#[test]
fn an_open_mesh_carries_packets_and_patterns() -> TestResult {
    let mesh = tour::line(&LINE).start()?;
    carries_packets(&mesh)?;
    Ok(carries_patterns(&mesh)?)
}

#[test]
fn offloading_relays_carry_packets() -> TestResult {
    let mesh = tour::line(&LINE).flags(&["--offload"]).start()?;
    carries_packets(&mesh)?;
    for relay in [1, 2] {
        assert!(mesh[relay].metric("asnp_xdp_frames_total", &[("verdict", "offloaded")])? > 0.0);
    }
    Ok(())
}

#[test]
fn every_forwarding_mode_crosses_both_releases() -> TestResult {
    for mode in ["braid", "adaptive", "selective", "selective-table", "flood", "anypath"] {
        let mesh = tour::line(&LINE).flags(&["--forwarding", mode]).start()?;
        for (from, to) in [(0, 3), (3, 0)] {
            ping(&mesh[from], mesh[to].ipv4(), PATIENCE).context(mode)?;
            // The first packets are flooded, whatever the mode.
            transfer(&mesh[from], &mesh[to], mesh[to].ipv4(), 1 << 18, PATIENCE).context(mode)?;
        }
    }
    Ok(())
}

#[test]
fn every_routing_strategy_finds_routes_across_both_releases() -> TestResult {
    for strategy in
        ["distance-vector", "geographic", "probabilistic", "sarp", "link-state", "q-routing", "multipath"]
    {
        let mut plan = tour::line(&LINE).flags(&["--routing", strategy]);
        if strategy == "sarp" {
            plan =
                (0..4).fold(plan, |plan, node| plan.sarp_address(node, [198, 18, 0, node as u8 + 1].into()));
        }
        let mesh = plan.start()?;
        // A ping alone proves no route, since a packet without one is flooded.
        for (from, to) in [(0, 3), (3, 0)] {
            wait_for(&format!("a route by {strategy} from node {from}"), PATIENCE, || {
                ping(&mesh[from], mesh[to].ipv4(), PATIENCE)?;
                let routes = mesh[from].json(&["routes"])?;
                let mut routes = routes.as_array().into_iter().flatten();
                routes.find(|route| route["node_id"].as_str() == mesh[to].node_id()).map(drop).context("none")
            })?;
        }
    }
    Ok(())
}

fn carries_packets(mesh: &Mesh) -> Result<()> {
    ensure!(mtu(&mesh[1])? >= mtu(&mesh[0])?, "the default MTU has shrunk");
    for (from, to) in PAIRS.map(|(from, to)| (&mesh[from], &mesh[to])) {
        for address in [to.ipv4(), to.ipv6()] {
            ping(from, address, PATIENCE)?;
            full_size_ping(from, address)?;
            transfer(from, to, address, 1 << 20, PATIENCE)?;
        }
    }
    Ok(())
}

fn carries_patterns(mesh: &Mesh) -> Result<()> {
    tour::run(Old, mesh, 0, 3).context("from the old end to the new")?;
    tour::run(New, mesh, 3, 0).context("from the new end to the old").map(drop)
}

fn mtu(router: &Router) -> Result<u64> {
    router.json(&["status"])?["mtu"].as_u64().context("the status has no MTU")
}

fn full_size_ping(from: &Router, to: IpAddr) -> Result<()> {
    let size = (mtu(from)? - if to.is_ipv4() { 28 } else { 48 }).to_string();
    let arguments = ["-c", "3", "-i", "0.02", "-w", "20", "-M", "do", "-s", &size, &to.to_string()];
    from.namespace().run("ping", &arguments).map(drop)
}
