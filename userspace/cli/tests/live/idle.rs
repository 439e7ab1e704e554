//! What a mesh costs when nobody uses it.

use std::{
    thread,
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};
use asnp_lab::{Mesh, Router, TestResult, Topology, ping, wait_for};

use crate::support::*;

const MOST_BYTES_A_SECOND: f64 = 120.0;
/// As long as `share.background_interval`, so that background GEMs count in full.
const WINDOW: Duration = Duration::from_secs(40);

/// Bytes a second that the average node sends during `period`.
fn chatter(mesh: &Mesh, period: Duration) -> Result<f64> {
    let nodes = mesh.routers().len();
    let total = || (0..nodes).map(|node| Ok(mesh.sent_by(node)?.bytes)).sum::<Result<u64>>();
    let (start, before) = (Instant::now(), total()?);
    thread::sleep(period);
    let elapsed = start.elapsed();
    Ok((total()? - before) as f64 / nodes as f64 / elapsed.as_secs_f64())
}

#[test]
fn a_settled_radio_grid_sends_at_most_120_bytes_a_second_from_each_node() -> TestResult {
    let mesh = linked(Mesh::radio(ASNP, Topology::grid(7, 7)))?;
    let two_ports = linked(Mesh::wired(ASNP, Topology::line(3)))?;
    wait_for("the greetings to end", 3 * PATIENCE, || {
        let rate = chatter(&mesh, Duration::from_secs(3))?;
        ensure!(rate <= MOST_BYTES_A_SECOND, "each node sends {rate:.0} B/s");
        Ok(())
    })?;

    let watched = [("the grid's centre", &mesh[24]), ("a relay with two ports", &two_ports[1])];
    let before = watched.iter().map(|(_, router)| Router::cpu_time(router)).collect::<Result<Vec<_>>>()?;
    let rate = chatter(&mesh, WINDOW)?;
    println!("each node sends {rate:.1} B/s");
    for ((name, router), before) in watched.into_iter().zip(before) {
        let percent = 100.0 * (router.cpu_time()? - before).div_duration_f64(WINDOW);
        println!("{name} uses {percent:.3}% of a core and {:.1} MiB", router.rss()? as f64 / 1048576.0);
    }
    assert!(rate <= MOST_BYTES_A_SECOND, "each node sends {rate:.1} B/s");

    for log in mesh.routers().iter().chain(two_ports.routers()).map(Router::log) {
        let complaints: Vec<_> =
            log.lines().filter(|line| line.contains("WARN") || line.contains("ERROR")).collect();
        assert!(
            matches!(complaints[..], [only] if only.contains("has no key")),
            "a healthy router complains:\n{log}"
        );
    }

    // It is quiet, and not dead.
    wait_for_links(&mesh)?;
    ping(&mesh[0], mesh[48].ipv4(), RECOVERY)?;
    Ok(())
}
