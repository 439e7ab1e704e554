//! Links that fail, with default timers, and links that only seem to.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use asnp_lab::{Flow, FlowReport, Mesh, TestResult, Topology, ping, wait_for};

use crate::support::*;

/// The arm of a diamond that node 0 sends through to reach node 3.
fn arm_in_use(mesh: &Mesh) -> Result<usize> {
    let route = client(&mesh[0])?.routes()?.into_iter().find(|route| route.node_id == "00000004");
    let hop = route.and_then(|route| route.next_hops.into_iter().next()).context("there is no route")?;
    mesh.node_with_id(&hop.node_id)
}

fn links_lost(mesh: &Mesh) -> Result<u64> {
    mesh.routers().iter().map(|it| metric(it, "asnp_neighbor_changes_total", &[("change", "down")])).sum()
}

/// Sends 100 packets a second across a diamond, and spoils the link between the arm in use and `end`.
fn fail_over(end: usize, spoil: fn(&Mesh, usize, usize) -> Result<()>) -> TestResult<FlowReport> {
    let mesh = linked(Mesh::bridged(ASNP, Topology::diamond()))?;
    wait_for_route(&mesh[0], &mesh[3], |route| route.next_hops.len() == 2)?;
    let flow = Flow::to(mesh[3].ipv4()).start(&mesh[0], &mesh[3])?;
    let arm = wait_for("the flow to take one arm", PATIENCE, || {
        let arm = arm_in_use(&mesh)?;
        let before = forwarded(&mesh[arm])?;
        flow.wait_for_more(100, PATIENCE)?;
        ensure!(forwarded(&mesh[arm])? - before >= 80 && arm_in_use(&mesh)? == arm, "it left arm {arm}");
        Ok(arm)
    })?;

    spoil(&mesh, arm, end)?;
    let before = forwarded(&mesh[3 - arm])?;
    flow.wait_for_more(100, PATIENCE)?;
    let report = flow.finish();
    assert!(forwarded(&mesh[3 - arm])? - before >= 80, "the flow did not need the other arm");
    assert_eq!((report.duplicated, report.corrupt), (0, 0));
    println!("spoiling link {arm}-{end} lost {} packets", report.lost);
    Ok(report)
}

#[test]
fn a_silent_cut_costs_at_most_a_second_of_packets() -> TestResult {
    for end in [0, 3] {
        let report = fail_over(end, Mesh::cut)?;
        assert!((1..=100).contains(&report.lost), "next to node {end}: {report:?}");
    }
    Ok(())
}

#[test]
fn loss_of_carrier_costs_at_most_a_tenth_of_a_second_of_packets() -> TestResult {
    for end in [0, 3] {
        let report = fail_over(end, Mesh::carrier_down)?;
        assert!(report.lost <= 10, "next to node {end}: {report:?}");
    }
    Ok(())
}

#[test]
fn all_pairs_work_after_a_partition_that_outlasts_every_timer() -> TestResult {
    const BRIEF: &str = "
        link = { heartbeat_interval = '500ms' }
        share = { active_interval = '500ms', background_interval = '1s', background_bytes = 10000 }
        selective = { stale_after = '1s', forget_after = '2s' }";
    let plan = Mesh::bridged(ASNP, Topology::line(4)).toml(BRIEF);
    let mesh = linked(plan.node_flags(3, &["--forwarding", "selective"]))?;
    let all_pairs = || {
        let pairs = (0..4).flat_map(|a| (0..4).map(move |b| (a, b))).filter(|(a, b)| a != b);
        pairs.into_iter().try_for_each(|(a, b)| ping(&mesh[a], mesh[b].ipv4(), PATIENCE).map(drop))
    };
    all_pairs()?;

    mesh.cut(1, 2)?;
    // Former neighbours and duplicate windows are kept longest, for about half a minute.
    wait_for("each half to forget the other", 6 * PATIENCE, || {
        std::thread::sleep(Duration::from_millis(500));
        for router in mesh.routers() {
            let neighbors = client(router)?.neighbors()?.len();
            let (routes, origins) =
                (metric(router, "asnp_routes", &[])?, metric(router, "asnp_origins", &[])?);
            ensure!(
                neighbors == 1 && routes == 1 && origins <= 1,
                "{neighbors} neighbours, {routes} routes and {origins} origins"
            );
        }
        Ok(())
    })?;
    assert!(ping(&mesh[0], mesh[3].ipv4(), Duration::from_millis(200)).is_err());

    mesh.heal(1, 2)?;
    all_pairs()?;
    Ok(exactly_once(&mesh[3], &mesh[0], mesh[0].ipv6(), 20)?)
}

#[test]
fn a_lossy_link_keeps_its_route() -> TestResult {
    // The other arm is there to flap to, but is worse than 30% loss.
    let plan = Mesh::bridged(ASNP, Topology::diamond()).node_toml(0, "ports.to2.cost = 16");
    let mesh = linked(plan)?;
    wait_for_route(&mesh[0], &mesh[3], |route| route.next_hops.iter().any(|hop| hop.interface == "to1"))?;
    let before = links_lost(&mesh)?;
    for percent in [10, 30] {
        mesh.lose(0, 1, percent)?;
        let flow = Flow::to(mesh[3].ipv4()).rate(200).start(&mesh[0], &mesh[3])?;
        for _ in 0..30 {
            flow.wait_for_more(20, PATIENCE)?;
            assert_eq!(arm_in_use(&mesh)?, 1, "at {percent}% loss");
        }
        let report = flow.finish();
        let lost = (100 * report.lost / report.sent) as u8;
        assert!(lost.abs_diff(percent) <= 7, "at {percent}% loss: {report:?}");
    }
    assert_eq!(links_lost(&mesh)?, before);
    Ok(())
}

#[test]
fn an_overloaded_link_stays_up() -> TestResult {
    // The relay's rings are too short for the bursts that its neighbour sends.
    let mesh = linked(Mesh::wired(ASNP, Topology::line(3)).node_flags(1, &["--ring-size", "64"]))?;
    wait_for_route(&mesh[0], &mesh[2], |_| true)?;
    let before = links_lost(&mesh)?;
    let blast = Flow::to(mesh[2].ipv4()).rate(u32::MAX).start(&mesh[0], &mesh[2])?;
    // A slow flow measures out several probe timeouts.
    Flow::to(mesh[0].ipv4()).start(&mesh[2], &mesh[0])?.wait_for_more(300, PATIENCE)?;
    wait_for("the relay to overflow", PATIENCE, || {
        ensure!(dropped(&mesh[1], "receive_full")? > 1000, "{:?}", blast.report());
        Ok(())
    })?;
    let report = blast.finish();
    assert!(report.received > 1000 && (report.duplicated, report.corrupt) == (0, 0), "{report:?}");
    assert_eq!(links_lost(&mesh)?, before);
    Ok(())
}
