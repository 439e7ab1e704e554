//! Too much of everything, and things that must not be let in or go unnoticed.

use std::{
    fs::{self, Permissions},
    io::{ErrorKind, Write},
    net::TcpStream,
    os::unix::{fs::PermissionsExt, net::UnixStream},
};

use anyhow::Result;
use asnp_lab::{Flow, Mesh, TestResult, Topology, ping, wait_until};
use asnp_wire::{ETHERTYPE_LINK, Epoch, Header, Kind, Mode, NodeId};
use nix::unistd::{Gid, Uid, setfsgid, setfsuid};

use crate::{frames::*, support::*};

const MIB: u64 = 1 << 20;

#[test]
fn a_million_made_up_origins_leave_memory_bounded_and_traffic_flowing() -> TestResult {
    let plan = Mesh::bridged(ASNP, Topology::line(3)).toml(STEADY_LINKS);
    let mesh = linked(plan.flags(&["--ring-size", "8192"]))?;
    let (relay, cable) = (&mesh[1], Cable::new(&mesh, 1, 0)?);
    wait_for_route(&mesh[0], &mesh[2], |_| true)?;
    // One flow ends at the flooded router, and one crosses it.
    let start = |node: usize| Flow::to(mesh[node].ipv4()).start(&mesh[0], &mesh[node]);
    let flows = [start(1)?, start(2)?];
    flows.iter().try_for_each(|flow| flow.wait_for_more(10, PATIENCE))?;

    let (link, mut origins) = (cable.header(Mode::GRADIENT, id(1), 1).link, (0x1000..).map(NodeId));
    let mut send_until_refused = |goal| {
        for _ in 0..400 {
            for origin in origins.by_ref().take(5000) {
                let mut header = Header::new(ETHERTYPE_LINK, Kind::IP, Mode::GRADIENT, origin, id(1));
                header.link = link;
                header.set_number(Epoch(1), 1);
                // A frame that the cable has no room for is made up for by a later one.
                let _ = cable.tap.send(&frame(&header, &[], &[0; 32]));
            }
            // The ping queues behind the batch, so the ring never overflows.
            ping(&mesh[0], mesh[2].ipv4(), PATIENCE)?;
            if dropped(relay, "origins_full")? >= goal {
                return relay.rss();
            }
        }
        anyhow::bail!("fewer than {goal} origins were refused")
    };
    let (empty, full, after) = (relay.rss()?, send_until_refused(50_000)?, send_until_refused(1_000_000)?);
    assert!(full < empty + 16 * MIB && after < full + MIB, "memory went from {empty} to {full} to {after}");
    assert!(metric(relay, "asnp_origins", &[])? <= 12_288);
    for report in flows.map(|flow| flow.finish()) {
        assert!(report.lost <= report.sent / 20 && report.duplicated == 0, "{report:?}");
    }
    Ok(())
}

/// Opens more connections than a router keeps, and leaves a request unfinished on each.
fn dawdle<S: Write>(connect: impl Fn() -> Result<S>, start: &[u8]) -> Result<Vec<S>> {
    (0..160).map(|_| connect().and_then(|mut stream| Ok(stream.write_all(start).map(|()| stream)?))).collect()
}

/// Sends a request without end, which the router must hang up on.
#[track_caller]
fn assert_cut_off(mut stream: impl Write, start: &[u8]) {
    let filler = vec![b'a'; MIB as usize];
    let sent = stream.write_all(start).and_then(|()| (0..256).try_for_each(|_| stream.write_all(&filler)));
    let kind = sent.map_err(|error| error.kind());
    assert!(matches!(kind, Err(ErrorKind::BrokenPipe | ErrorKind::ConnectionReset)), "{kind:?}");
}

#[test]
fn slow_and_oversized_requests_leave_memory_bounded_and_traffic_flowing() -> TestResult {
    let mesh = linked(Mesh::wired(ASNP, Topology::line(3)).toml(STEADY_LINKS))?;
    let relay = &mesh[1];
    wait_for_route(&mesh[0], &mesh[2], |_| true)?;
    let flow = Flow::to(mesh[2].ipv4()).start(&mesh[0], &mesh[2])?;
    let (memory, descriptors) = (relay.rss()?, relay.descriptors()?);
    let control = || Ok(UnixStream::connect(relay.control_socket())?);
    let http = || relay.namespace().enter(|| Ok(TcpStream::connect("127.0.0.1:9464")?));

    let slow = (dawdle(control, b"{\"")?, dawdle(http, b"GET /met")?);
    assert_eq!(relay.json(&["status"])?["neighbors"], 2);
    assert_eq!(metric(relay, "asnp_neighbors", &[])?, 2);
    assert!(relay.descriptors()? <= descriptors + 2 * 128);
    assert_cut_off(control()?, b"{\"");
    assert_cut_off(http()?, b"GET /");
    assert!(relay.rss()? < memory + 8 * MIB, "memory went from {memory} to {}", relay.rss()?);

    wait_until("slow clients to be cut off", PATIENCE, || {
        relay.descriptors().is_ok_and(|n| n <= descriptors)
    })?;
    drop(slow);
    let report = flow.finish_within(PATIENCE);
    assert!(report.is_exactly_once(), "{report:?}");
    Ok(())
}

#[test]
fn the_control_socket_is_closed_to_other_users() -> TestResult {
    const NOBODY: u32 = 65_534;
    let mesh = Mesh::wired(ASNP, Topology::line(2)).build()?;
    mesh[0].start()?;
    fs::set_permissions(mesh.directory(), Permissions::from_mode(0o755))?;
    let socket = mesh[0].control_socket();
    // These ids belong to one thread, which ends with the call.
    let connect_as_nobody = || {
        mesh[0].namespace().enter(|| {
            setfsgid(Gid::from_raw(NOBODY));
            setfsuid(Uid::from_raw(NOBODY));
            Ok(UnixStream::connect(&socket).map(drop).map_err(|error| error.kind()))
        })
    };
    assert_eq!(connect_as_nobody()?, Err(ErrorKind::PermissionDenied));
    // Only the socket's own mode stood in the way.
    fs::set_permissions(&socket, Permissions::from_mode(0o666))?;
    assert_eq!(connect_as_nobody()?, Ok(()));
    Ok(())
}

#[test]
fn a_worker_that_dies_takes_the_router_down_loudly() -> TestResult {
    for workers in ["1", "2"] {
        let mesh = linked(Mesh::wired(ASNP, Topology::line(2)).queues(2).flags(&["--workers", workers]))?;
        mesh[0].namespace().ip("link delete asnp0")?;
        let status = mesh[0].wait()?;
        assert!(!status.success(), "{status}");
        assert_mentions(mesh[0].log().lines().last().unwrap_or_default(), &["worker"]);
        assert!(!mesh[0].namespace().ip("link show to1")?.contains("xdp"));
    }
    Ok(())
}
