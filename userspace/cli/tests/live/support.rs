//! What most tests need.

use std::{net::IpAddr, time::Duration};

use anyhow::{Result, ensure};
use asnp_client::{Client, Route};
use asnp_lab::{Flow, Mesh, MeshBuilder, Router, ping, wait_for};

pub const ASNP: &str = env!("CARGO_BIN_EXE_asnp");

/// For what must happen, however busy the machine is.
pub const PATIENCE: Duration = Duration::from_secs(20);
/// How soon a mesh must carry traffic after a start, a restart or a cut.
pub const RECOVERY: Duration = Duration::from_secs(3);

/// Keeps links up while a router is paused or overloaded.
pub const STEADY_LINKS: &str = "link = { missed_heartbeats = 100, probe_timeout = '1min' }";
pub const NO_FLOOD_BUDGET: &str = "budget = { flood_rate = 1000000000, flood_burst = 1000000000 }";

/// Starts a mesh, and waits until every link is up at both ends.
pub fn linked(plan: MeshBuilder) -> Result<Mesh> {
    let mesh = plan.start()?;
    wait_for_links(&mesh)?;
    Ok(mesh)
}

pub fn wait_for_links(mesh: &Mesh) -> Result<()> {
    mesh.routers().iter().enumerate().try_for_each(|(node, router)| {
        wait_for_metric(router, "asnp_neighbors", &[], mesh.topology().neighbors(node).count() as u64)
    })
}

pub fn client(router: &Router) -> Result<Client> {
    Ok(Client::connect(router.control_socket())?)
}

pub fn metric(router: &Router, name: &str, labels: &[(&str, &str)]) -> Result<u64> {
    Ok(router.metric(name, labels)? as u64)
}

pub fn forwarded(router: &Router) -> Result<u64> {
    metric(router, "asnp_frames_forwarded_total", &[])
}

pub fn dropped(router: &Router, reason: &str) -> Result<u64> {
    metric(router, "asnp_frames_dropped_total", &[("reason", reason)])
}

pub fn wait_for_metric(router: &Router, name: &str, labels: &[(&str, &str)], goal: u64) -> Result<()> {
    wait_for(&format!("{name} {labels:?} to be {goal}"), PATIENCE, || {
        let value = metric(router, name, labels)?;
        ensure!(value == goal, "it is {value} in {}", router.namespace().name());
        Ok(())
    })
}

/// Waits until at least `goal` frames have been dropped for `reason`.
pub fn wait_for_drops(router: &Router, reason: &str, goal: u64) -> Result<()> {
    wait_for(&format!("{goal} frames to be dropped as {reason}"), PATIENCE, || {
        let count = dropped(router, reason)?;
        ensure!(count >= goal, "{count} were");
        Ok(())
    })
}

pub fn wait_for_mode(router: &Router, interface: &str, mode: &str, reason: &str) -> Result<()> {
    wait_for_metric(
        router,
        "asnp_interface_mode",
        &[("interface", interface), ("mode", mode), ("reason", reason)],
        1,
    )
}

/// Pings `to` until `from` has a route to it that is `wanted`.
pub fn wait_for_route(from: &Router, to: &Router, wanted: impl Fn(&Route) -> bool) -> Result<Route> {
    wait_for("a route", PATIENCE, || {
        ping(from, to.ipv4(), PATIENCE)?;
        let route = client(from)?.routes()?.into_iter().find(|route| Some(&*route.node_id) == to.node_id());
        match route {
            Some(route) if wanted(&route) => Ok(route),
            other => anyhow::bail!("it is {other:?}"),
        }
    })
}

/// Sends `count` datagrams, and fails unless each arrives once.
pub fn exactly_once(from: &Router, to: &Router, address: IpAddr, count: u32) -> Result<()> {
    let report = Flow::to(address).rate(400).count(count).start(from, to)?.finish_within(PATIENCE);
    ensure!(report.is_exactly_once(), "{report:?}");
    Ok(())
}

/// Waits until each frame of the router's pools is free or in a fill ring, and `receiving` are the latter.
pub fn wait_for_idle_pools(router: &Router, receiving: u64) -> Result<()> {
    wait_for("every frame to return", PATIENCE, || {
        let metrics = router.metrics()?;
        let frames = |state| metrics.sum("asnp_umem_frames", &[("state", state)]);
        let places = [frames("receiving")?, frames("transmitting")?, frames("free")?];
        let (capacity, receiving) = (metrics.sum("asnp_umem_capacity_frames", &[])?, receiving as f64);
        ensure!(places == [receiving, 0.0, capacity - receiving], "{places:?} of {capacity}");
        Ok(())
    })
}

#[track_caller]
pub fn assert_mentions(text: &str, words: &[&str]) {
    for word in words {
        assert!(text.contains(word), "{word:?} is missing from:\n{text}");
    }
}
