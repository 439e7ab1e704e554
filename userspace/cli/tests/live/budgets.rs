//! One noisy host must not spoil the mesh for the rest.

use std::{
    net::{Ipv4Addr, UdpSocket},
    time::{Duration, Instant},
};

use asnp_lab::{Flow, Mesh, TestResult, Topology};
use asnp_wire::{Frame, Mode};

use crate::support::*;

/// Node 0 sends to `address(0)`, `address(1)` and so on as fast as it can, while node 1 has a flow to node 3.
fn stays_within(
    forwarding: &str,
    budget: &str,
    rate: f64,
    burst: f64,
    address: fn(u16) -> Ipv4Addr,
) -> TestResult {
    let plan = Mesh::bridged(ASNP, Topology::line(4)).toml(STEADY_LINKS);
    let mesh = linked(plan.node_flags(0, &["--forwarding", forwarding]))?;
    wait_for_route(&mesh[1], &mesh[3], |_| true)?;
    let (tap, socket) =
        (mesh.tap(0, 1)?, mesh[0].namespace().enter(|| Ok(UdpSocket::bind((mesh[0].ipv4(), 0))?))?);
    socket.set_broadcast(true)?;
    socket.set_nonblocking(true)?;

    let (start, flow) = (Instant::now(), Flow::to(mesh[3].ipv4()).count(150).start(&mesh[1], &mesh[3])?);
    let mut offered = 0_u32;
    while flow.report().received < 150 && start.elapsed() < PATIENCE {
        for _ in 0..100 {
            offered += u32::from(socket.send_to(&[0; 64], (address(offered as u16), 9)).is_ok());
        }
    }
    let report = flow.finish();
    assert!(report.is_exactly_once(), "{report:?}");

    let frames = tap.capture(Duration::from_millis(300))?;
    let allowed = burst + rate * start.elapsed().as_secs_f64();
    let is_flood =
        |bytes: &&Vec<u8>| Frame::parse(bytes).is_ok_and(|frame| frame.header().mode != Mode::LINK);
    let sent = frames.iter().filter(is_flood).count() as f64;
    assert!(f64::from(offered) > allowed, "only {offered} packets were offered");
    assert!((burst..=allowed).contains(&sent), "{sent} frames were sent, and {allowed:.0} allowed");
    assert!(dropped(&mesh[0], budget)? > 0);
    Ok(())
}

fn scan(host: u16) -> Ipv4Addr {
    Ipv4Addr::new(198, 18, 1 + (host >> 8) as u8 % 250, host as u8)
}

#[test]
fn a_host_that_floods_stays_within_its_budget() -> TestResult {
    stays_within("gradient", "flood_budget", 2000.0, 500.0, |_| Ipv4Addr::new(198, 18, 255, 255))
}

#[test]
fn a_host_that_scans_its_subnet_stays_within_its_budget() -> TestResult {
    stays_within("gradient", "search_budget", 50.0, 100.0, scan)?;
    stays_within("selective", "search_budget", 50.0, 100.0, scan)
}
