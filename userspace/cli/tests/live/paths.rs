//! Paths that are narrow, doubled, slow or tied in a knot.

use std::net::UdpSocket;

use anyhow::{Context, Result, ensure};
use asnp_lab::{
    Flow, Mac, Mesh, PacketSocket, TestResult, Topology, ethernet, transfer, uninterrupted, wait_for,
    wait_until,
};
use nix::errno::Errno;

use crate::{frames::*, support::*};

/// Too little for IPv6's 1280 bytes and the mesh's header together.
const NARROW: u32 = 1300;

/// Checks all that should hold from node 0 to node 3 when a link between them is narrow.
fn assert_the_narrow_path_works(mesh: &Mesh) -> Result<()> {
    let (from, to) = (&mesh[0], &mesh[3]);
    exactly_once(from, to, to.ipv6(), 1)?;
    let flow = Flow::to(to.ipv6()).size(1280 - 48).count(20).start(from, to)?;
    wait_until("IPv6 packets of 1280 bytes", PATIENCE, || flow.report().received == 20)?;
    ensure!(flow.finish().is_exactly_once());

    for (local, remote) in [(from.ipv4(), to.ipv4()), (from.ipv6(), to.ipv6())] {
        let socket = from.namespace().enter(|| Ok(UdpSocket::bind((local, 0))?))?;
        socket.set_read_timeout(Some(PATIENCE))?;
        socket.connect((remote, 9))?;
        socket.send(&[0; NARROW as usize])?;
        let answer = uninterrupted(|| socket.recv(&mut [0]))
            .map_err(|error| error.raw_os_error().map(Errno::from_raw));
        ensure!(answer == Err(Some(Errno::EMSGSIZE)), "{remote} answered {answer:?}");
        assert_mentions(&from.namespace().ip(&format!("route get {remote}"))?, &["mtu 1280"]);
        // The other end has yet to learn the path's MTU, and TCP must find it out.
        transfer(to, from, local, 200_000, PATIENCE)?;
    }
    wait_for_drops(&mesh[1], "too_big", 2)
}

#[test]
fn a_link_with_a_smaller_mtu_answers_too_big_and_still_carries_ipv6() -> TestResult {
    let mesh = Mesh::wired(ASNP, Topology::line(4)).toml(STEADY_LINKS).build()?;
    mesh[1].namespace().ip(&format!("link set to2 mtu {NARROW}"))?;
    mesh[2].namespace().ip(&format!("link set to1 mtu {NARROW}"))?;
    mesh.start()?;
    wait_for_route(&mesh[0], &mesh[3], |_| true)?;
    wait_for_route(&mesh[3], &mesh[0], |_| true)?;
    Ok(assert_the_narrow_path_works(&mesh)?)
}

#[test]
fn a_link_that_silently_drops_large_frames_is_noticed() -> TestResult {
    let mesh = Mesh::bridged(ASNP, Topology::line(4)).toml(STEADY_LINKS).build()?;
    mesh.narrow(1, 2, NARROW)?;
    let (near, far) = (PacketSocket::open(&mesh[1], "to2")?, PacketSocket::open(&mesh[2], "to1")?);
    for size in [NARROW + 1, NARROW] {
        near.send(&ethernet(Mac::BROADCAST, near.mac(), 0x88B5, &vec![0; size as usize]))?;
    }
    assert_eq!(far.receive(PATIENCE)?.context("nothing crossed")?.len(), 14 + NARROW as usize);

    mesh.start()?;
    let there = Flow::to(mesh[3].ipv4()).start(&mesh[0], &mesh[3])?;
    let back = Flow::to(mesh[0].ipv4()).start(&mesh[3], &mesh[0])?;
    for node in [1, 2] {
        wait_until("the warning", PATIENCE, || mesh[node].log().contains("the link loses large frames"))?;
    }
    drop((there, back));
    assert!(!mesh[0].log().contains("loses large frames"));
    Ok(assert_the_narrow_path_works(&mesh)?)
}

#[test]
fn a_tunnel_through_the_mesh_never_becomes_one_of_its_links() -> TestResult {
    let mesh = Mesh::wired(ASNP, Topology::line(3));
    let mesh =
        mesh.node_flags(0, &["--interface", "knot"]).node_flags(2, &["--interface", "knot"]).build()?;
    for (near, far) in [(0, 2), (2, 0)] {
        let remote = mesh[far].ipv4();
        mesh[near].namespace().ip(&format!(
            "link add knot type vxlan id 1 dstport 4789 remote {remote}
             link set knot addrgenmode none
             link set knot up"
        ))?;
    }
    mesh.start()?;
    wait_for_route(&mesh[0], &mesh[2], |_| true)?;

    // The tunnel does work, for frames that are not the mesh's.
    let (near, far) = (PacketSocket::open(&mesh[0], "knot")?, PacketSocket::open(&mesh[2], "knot")?);
    let other = ethernet(Mac::BROADCAST, near.mac(), 0x9000, &[7; 64]);
    near.send(&other)?;
    assert_eq!(far.receive(PATIENCE)?, Some(other));

    for router in [&mesh[0], &mesh[2]] {
        let goal = dropped(router, "recursive")? + 2;
        wait_until("heartbeats to be refused", PATIENCE, || {
            dropped(router, "recursive").is_ok_and(|n| n >= goal)
        })?;
        assert_eq!(metric(router, "asnp_interface_received_frames_total", &[("interface", "knot")])?, 0);
        assert_eq!(metric(router, "asnp_neighbors", &[])?, 1);
    }
    Ok(exactly_once(&mesh[0], &mesh[2], mesh[2].ipv4(), 20)?)
}

#[test]
fn a_flow_keeps_its_order_among_equal_paths_and_several_workers() -> TestResult {
    let plan = Mesh::wired(ASNP, Topology::diamond()).queues(2).toml(STEADY_LINKS);
    let mesh = linked(plan.flags(&["--workers", "2"]))?;
    wait_for_route(&mesh[0], &mesh[3], |route| route.next_hops.len() == 2)?;
    let before = [forwarded(&mesh[1])?, forwarded(&mesh[2])?];
    let flow = Flow::to(mesh[3].ipv4()).rate(10_000).start(&mesh[0], &mesh[3])?;
    flow.wait_for_more(10_000, PATIENCE)?;
    let report = flow.finish();
    assert_eq!((report.reordered, report.duplicated), (0, 0), "{report:?}");
    wait_for("the arms' counts", PATIENCE, || {
        let loads = [forwarded(&mesh[1])? - before[0], forwarded(&mesh[2])? - before[1]];
        ensure!(loads.iter().any(|&load| load >= report.received), "they are {loads:?}, for {report:?}");
        Ok(())
    })?;
    Ok(())
}

#[test]
fn a_late_copy_is_recognized_and_an_older_one_is_counted() -> TestResult {
    /// What an origin sends in 50 ms at a million packets a second.
    const LATE: u32 = 50_000;
    let mesh = lone_router(Mesh::bridged(ASNP, Topology::line(3)), 1)?;
    let (input, output) = (Cable::new(&mesh, 1, 0)?, Cable::new(&mesh, 1, 2)?);
    // One packet in 32 touches every word of the window, as the whole stream would.
    for sequence in (1..=LATE).step_by(32) {
        input.flood(sequence)?;
        output.expect_floods([sequence])?;
    }
    // Packet 2 is as late as the copy of packet 1, but is no copy.
    [1, 2].into_iter().try_for_each(|sequence| input.flood(sequence))?;
    output.expect_floods([2])?;
    wait_for_metric(&mesh[1], "asnp_frames_dropped_total", &[("reason", "duplicate")], 1)?;

    // Packet 65 537 takes the place of packet 1 in the window.
    [65_537, 70_000, 1, 70_001].into_iter().try_for_each(|sequence| input.flood(sequence))?;
    output.expect_floods([65_537, 70_000, 70_001])?;
    Ok(wait_for_metric(&mesh[1], "asnp_frames_dropped_total", &[("reason", "too_old")], 1)?)
}
