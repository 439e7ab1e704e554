//! Ordinary IP across a mesh with default forwarding.

use std::{
    fs,
    net::{IpAddr, Ipv4Addr},
    time::Instant,
};

use anyhow::{Context, Result};
use asnp_lab::{Flow, Mesh, Router, TestResult, Topology, ping, transfer, wait_for};

use crate::support::*;

const TRANSFER: u64 = 30_000_000;

/// IPv4 and IPv6 packets that the kernel has routed.
fn kernel_forwarded(router: &Router) -> Result<(u64, u64)> {
    let read =
        |name| router.namespace().enter(|| Ok(fs::read_to_string(format!("/proc/thread-self/net/{name}"))?));
    let (v4, v6) = (read("snmp")?, read("snmp6")?);
    let mut rows = v4.lines().map(str::split_whitespace);
    let mut columns = rows.next().into_iter().flatten().zip(rows.next().into_iter().flatten());
    let (_, v4) = columns.find(|&(name, _)| name == "ForwDatagrams").context("no IPv4 count")?;
    let v6 = v6.lines().find_map(|line| line.strip_prefix("Ip6OutForwDatagrams")).context("no IPv6 count")?;
    Ok((v4.parse()?, v6.trim().parse()?))
}

fn a_fresh_line_carries_ip(xdp_mode: &str, workers: &str, queues: u32) -> TestResult {
    let plan = Mesh::wired(ASNP, Topology::line(5)).queues(queues);
    let mesh = plan.flags(&["--xdp-mode", xdp_mode, "--workers", workers]).build()?;
    let (first, last) = (&mesh[0], &mesh[4]);

    let start = Instant::now();
    mesh.routers().iter().try_for_each(|router| router.launch(&[]))?;
    for address in [last.ipv4(), last.ipv6()] {
        ping(first, address, PATIENCE)?;
        assert!(start.elapsed() <= RECOVERY, "{address} first answered after {:?}", start.elapsed());
    }
    transfer(first, last, last.ipv4(), TRANSFER, 3 * PATIENCE)?;
    transfer(last, first, first.ipv6(), TRANSFER, 3 * PATIENCE)?;

    for relay in &mesh.routers()[1..4] {
        assert!(forwarded(relay)? > 2 * TRANSFER / 1500);
        assert_eq!(metric(relay, "asnp_interface_info", &[("xdp_mode", xdp_mode)])?, 2);
        assert_eq!(kernel_forwarded(relay)?, (0, 0));
        assert_eq!(relay.namespace().counters("asnp0")?.received.frames, 0);
    }

    // Neither kernel knows the other's MAC yet, so this takes ARP too.
    mesh[1].namespace().ip("address add 198.19.0.1/24 dev to2")?;
    mesh[2].namespace().ip("address add 198.19.0.2/24 dev to1")?;
    transfer(&mesh[1], &mesh[2], Ipv4Addr::new(198, 19, 0, 2).into(), 100_000, PATIENCE)?;
    assert_mentions(&mesh[1].namespace().ip("neighbor show dev to2")?, &[&mesh.mac(2, 1).to_string()]);
    assert!(metric(&mesh[2], "asnp_xdp_frames_total", &[("verdict", "passed")])? > 0);
    Ok(())
}

#[test]
fn native_xdp_with_one_worker() -> TestResult {
    a_fresh_line_carries_ip("native", "1", 1)
}

#[test]
fn native_xdp_with_two_workers() -> TestResult {
    a_fresh_line_carries_ip("native", "2", 2)
}

#[test]
fn generic_xdp_with_one_worker() -> TestResult {
    a_fresh_line_carries_ip("generic", "1", 1)
}

#[test]
fn generic_xdp_with_two_workers() -> TestResult {
    a_fresh_line_carries_ip("generic", "2", 2)
}

#[test]
fn more_workers_than_queues() -> TestResult {
    a_fresh_line_carries_ip("native", "3", 1)
}

#[test]
fn traffic_returns_after_a_source_a_relay_or_a_destination_is_killed() -> TestResult {
    let mesh = linked(Mesh::wired(ASNP, Topology::line(5)))?;
    let flow = Flow::to(mesh[4].ipv4()).start(&mesh[0], &mesh[4])?;
    for node in [0, 2, 4] {
        flow.wait_for_more(50, PATIENCE)?;
        mesh[node].kill()?;
        let start = Instant::now();
        mesh[node].launch(&[])?;
        ping(&mesh[0], mesh[4].ipv6(), PATIENCE)?;
        flow.wait_for_more(5, PATIENCE)?;
        assert!(start.elapsed() <= RECOVERY, "node {node} was back after {:?}", start.elapsed());
    }
    let report = flow.finish();
    assert_eq!((report.duplicated, report.corrupt), (0, 0));
    Ok(())
}

#[test]
fn multicast_and_broadcast_reach_each_receiver_once() -> TestResult {
    let (line, ring) = (Topology::line(5), Topology::ring(8));
    for plan in [Mesh::radio(ASNP, line), Mesh::wired(ASNP, ring)] {
        let mesh = linked(plan)?;
        for group in ["239.1.2.3", "ff05::123", "198.18.255.255", "255.255.255.255"] {
            let flow = Flow::to(group.parse::<IpAddr>()?).rate(400).count(50);
            let flow = flow.start_many(&mesh[0], &mesh.routers()[1..])?;
            wait_for(group, PATIENCE, || {
                let reports = flow.reports();
                anyhow::ensure!(reports.iter().all(|report| report.received == 50), "{reports:?}");
                Ok(())
            })?;
            let reports = flow.finish_all();
            assert!(reports.iter().all(|report| report.is_exactly_once()), "{group}: {reports:?}");
        }
    }
    Ok(())
}
