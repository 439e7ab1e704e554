//! The forwarding modes, and the policy that chooses among them.

use std::{io::ErrorKind, net::UdpSocket, time::Duration};

use anyhow::{Context, Result, ensure};
use asnp_lab::{
    Flow, FlowReport, Mesh, MeshBuilder, RunningFlow, TestResult, Topology, ping, uninterrupted, wait_for,
};
use asnp_wire::{Frame, Kind, Mode};
use nix::sys::socket::{
    setsockopt,
    sockopt::{Ipv4RecvErr, Ipv6RecvErr},
};

use crate::support::*;

/// How many packets nodes 1 and 2 relay while 100 datagrams arrive.
fn arm_loads(mesh: &Mesh, flow: &RunningFlow) -> Result<[u64; 2]> {
    let before = [forwarded(&mesh[1])?, forwarded(&mesh[2])?];
    flow.wait_for_more(100, PATIENCE)?;
    Ok([forwarded(&mesh[1])? - before[0], forwarded(&mesh[2])? - before[1]])
}

/// Runs a flow across a diamond until `arms` carry it, and then silently cuts the best.
fn cut_an_arm(plan: MeshBuilder, arms: usize) -> TestResult<FlowReport> {
    let mesh = plan.start()?;
    let start = || Flow::to(mesh[3].ipv4()).rate(200).start(&mesh[0], &mesh[3]);
    let warm_up = start()?;
    let loads = wait_for("the flow to take its arms", PATIENCE, || {
        let loads = arm_loads(&mesh, &warm_up)?;
        ensure!(loads.iter().filter(|&&load| load >= 90).count() == arms, "they carry {loads:?}");
        Ok(loads)
    })?;
    let flow = start()?;
    drop(warm_up);
    flow.wait_for_more(20, PATIENCE)?;

    let route = client(&mesh[0])?.routes()?.into_iter().find(|route| route.node_id == "00000004");
    let arm = route.map_or(Ok(1), |route| mesh.node_with_id(&route.next_hops[0].node_id))?;
    assert!(loads[arm - 1] >= 90);
    mesh.cut(0, arm)?;
    // Long enough for the routers to notice the cut and act on it.
    for _ in 0..3 {
        let loads = arm_loads(&mesh, &flow)?;
        assert!(loads[arm - 1] < 20 && loads[2 - arm] >= 80, "after cutting {arm}, the arms carry {loads:?}");
    }
    Ok(if arms == 1 { flow.finish() } else { flow.finish_within(PATIENCE) })
}

fn a_cut_costs_nothing(mode: &str, toml: &str) -> TestResult {
    for plan in [Mesh::bridged(ASNP, Topology::diamond()), Mesh::radio(ASNP, Topology::diamond())] {
        let report = cut_an_arm(plan.flags(&["--forwarding", mode]).toml(toml), 2)?;
        assert!(report.is_exactly_once(), "{report:?}");
    }
    Ok(())
}

#[test]
fn a_braid_loses_nothing_to_a_silent_cut() -> TestResult {
    a_cut_costs_nothing("braid", "")
}

#[test]
fn selective_flooding_loses_nothing_to_a_silent_cut() -> TestResult {
    a_cut_costs_nothing("selective", "")
}

#[test]
fn selective_flooding_needs_no_heartbeats_to_survive_a_cut() -> TestResult {
    a_cut_costs_nothing("selective", "link.heartbeats = false")
}

#[test]
fn a_single_path_loses_packets_to_the_same_cut_and_then_moves() -> TestResult {
    let report = cut_an_arm(Mesh::bridged(ASNP, Topology::diamond()), 1)?;
    assert!(report.lost > 0 && report.duplicated == 0 && report.longest_gap <= RECOVERY, "{report:?}");
    Ok(())
}

#[test]
fn flood_forwarding_crosses_every_node_and_delivers_once() -> TestResult {
    let mesh = linked(Mesh::radio(ASNP, Topology::grid(3, 2)).flags(&["--forwarding", "flood"]))?;
    exactly_once(&mesh[0], &mesh[1], mesh[1].ipv4(), 50)?;
    exactly_once(&mesh[0], &mesh[1], mesh[1].ipv6(), 50)?;
    for far_from_the_path in [3, 4, 5] {
        wait_for_metric(&mesh[far_from_the_path], "asnp_frames_forwarded_total", &[], 100)?;
    }
    Ok(wait_for_drops(&mesh[1], "duplicate", 100)?)
}

#[test]
fn a_failed_search_answers_icmp_unreachable() -> TestResult {
    let plan = Mesh::wired(ASNP, Topology::line(3)).flags(&["--forwarding", "selective"]);
    let mesh = linked(plan.toml("selective.last_ring = 5"))?;
    for (local, absent) in [(mesh[0].ipv4(), "198.18.9.9:9"), (mesh[0].ipv6(), "[fd00::99]:9")] {
        let socket = mesh[0].namespace().enter(|| Ok(UdpSocket::bind((local, 0))?))?;
        // Linux tells a UDP socket of an unreachable host only on request.
        if local.is_ipv4() {
            setsockopt(&socket, Ipv4RecvErr, &true)?
        } else {
            setsockopt(&socket, Ipv6RecvErr, &true)?
        }
        socket.set_read_timeout(Some(PATIENCE))?;
        socket.connect(absent)?;
        socket.send(b"anyone?")?;
        assert_eq!(
            uninterrupted(|| socket.recv(&mut [0])).map_err(|error| error.kind()),
            Err(ErrorKind::HostUnreachable)
        );
    }
    Ok(wait_for_metric(&mesh[0], "asnp_frames_dropped_total", &[("reason", "unreachable")], 2)?)
}

#[test]
fn the_first_policy_rule_that_matches_picks_the_mode() -> TestResult {
    const POLICY: &str = "policy = [
        { dscp = 46, forwarding = 'braid' },
        { protocol = 'tcp', forwarding = 'braid' },
        { protocol = 'udp', port = '5060-5070', forwarding = 'flood' },
        { destination = 'fd00::/64', forwarding = 'selective-table' },
    ]";
    let mesh = linked(Mesh::bridged(ASNP, Topology::diamond()).node_toml(0, POLICY).toml(STEADY_LINKS))?;
    let route = wait_for_route(&mesh[0], &mesh[3], |route| route.next_hops.len() == 2)?;
    let (v4, v6) = (Flow::to(mesh[3].ipv4()), Flow::to(mesh[3].ipv6()));
    let cases = [
        (v4.clone().port(5059), Mode::GRADIENT),
        (v4.clone().port(5060), Mode::FLOOD),
        (v4.port(5061).dscp(46), Mode::BRAID),
        (v6.clone().port(5070), Mode::FLOOD),
        (v6.clone().port(5071), Mode::SELECTIVE_TABLE),
        (v6.port(5072).dscp(46), Mode::BRAID),
    ];
    for (flow, mode) in cases {
        let taps = [mesh.tap(0, 1)?, mesh.tap(0, 2)?];
        let running = flow.clone().count(1).start(&mesh[0], &mesh[3])?;
        asnp_lab::wait_until("the datagram", PATIENCE, || running.report().received == 1)?;
        let mut modes = Vec::new();
        for tap in taps {
            for bytes in tap.capture(Duration::from_millis(20))? {
                let header = *Frame::parse(&bytes).context("a frame that is not ours")?.header();
                modes.extend((header.kind == Kind::IP).then_some(header.mode));
            }
        }
        assert!(
            !modes.is_empty() && modes.iter().all(|&sent| sent == mode),
            "{flow:?}: {modes:?} on {route:?}"
        );
    }
    Ok(())
}

#[test]
fn nodes_with_different_defaults_work_together() -> TestResult {
    let modes = ["gradient", "braid", "selective", "flood", "adaptive", "selective-table"].into_iter();
    let plan = Mesh::radio(ASNP, Topology::grid(3, 2));
    let mesh = linked(
        modes.enumerate().fold(plan, |plan, (node, mode)| plan.node_flags(node, &["--forwarding", mode])),
    )?;
    for (node, from) in mesh.routers().iter().enumerate() {
        for to in &mesh.routers()[node + 1..] {
            ping(from, to.ipv4(), RECOVERY)?;
        }
        let opposite = &mesh[5 - node];
        exactly_once(from, opposite, opposite.ipv6(), 20)?;
    }
    Ok(())
}
