//! `--offload`, where the XDP program relays single-path packets itself.

use anyhow::{Result, ensure};
use asnp_lab::{Flow, Mesh, Router, Signal, TestResult, Topology, ping, wait_for};
use asnp_wire::{Extension, Flags, Kind, Mode};

use crate::{frames::*, support::*};

fn offloaded(router: &Router) -> Result<u64> {
    metric(router, "asnp_xdp_frames_total", &[("verdict", "offloaded")])
}

/// A line whose middle node has a route in use to the last.
fn line(flag: &str) -> Result<Mesh> {
    let mesh = linked(Mesh::bridged(ASNP, Topology::line(3)).toml(STEADY_LINKS).node_flags(1, &[flag]))?;
    wait_for_route(&mesh[1], &mesh[2], |route| route.active)?;
    Ok(mesh)
}

/// A veth takes redirected frames only while it has GRO or an XDP program.
fn accept_redirects(mesh: &Mesh) -> Result<()> {
    let (middle, interface) = mesh.far_end(1, 2)?;
    middle.run("ethtool", &["--offload", &interface, "gro", "on"]).map(drop)
}

/// Transit frames with each feature that a relay must keep or change.
fn varied_frames(cable: &Cable) -> Vec<Vec<u8>> {
    let vary = |sequence: u32| {
        let mut header = cable.header(Mode::GRADIENT, id(2), sequence);
        let pick = sequence as usize;
        header.hops = [1, 254, 255][pick % 3];
        (header.ttl, header.hop_limit) = [(2, 255), (255, 2), (20, 64), (3, 3)][pick % 4];
        header.flags = [Flags::empty(), Flags::STRAYED, Flags::from_bits_retain(0x40)][pick / 3 % 3];
        header.kind = [Kind::IP, Kind(200)][pick / 4 % 2];
        let extensions = &[Extension::Metadata(&[1, 2, 3])][..pick / 5 % 2];
        let mut bytes = frame(&header, extensions, &payload(sequence));
        bytes.extend(&[0xEE; 9][..pick % 7]); // Ethernet padding
        bytes
    };
    (0..120).map(vary).collect()
}

#[test]
fn offload_emits_the_same_bytes_as_the_workers_and_counts_them_alike() -> TestResult {
    let mut outputs = Vec::new();
    for (flag, in_xdp) in [("--offload=false", 0), ("--offload", 120)] {
        let mesh = line(flag)?;
        accept_redirects(&mesh)?;
        let (input, output) = (Cable::new(&mesh, 1, 0)?, Cable::new(&mesh, 1, 2)?);
        let received = || metric(&mesh[1], "asnp_frames_received_total", &[]);
        let before = (forwarded(&mesh[1])?, received()?, offloaded(&mesh[1])?);
        let relay = |bytes: &Vec<u8>| input.tap.send(bytes).and_then(|()| output.receive());
        outputs.push(varied_frames(&input).iter().map(relay).collect::<Result<Vec<_>>>()?);

        wait_for_metric(&mesh[1], "asnp_frames_forwarded_total", &[], before.0 + 120)?;
        assert!(received()? >= before.1 + 120);
        assert_eq!(offloaded(&mesh[1])? - before.2, in_xdp);
    }
    for (by_worker, by_xdp) in outputs[0].iter().zip(&outputs[1]) {
        assert_eq!(by_worker, by_xdp);
    }
    Ok(())
}

#[test]
fn an_offloaded_flow_keeps_its_order() -> TestResult {
    let mesh = linked(Mesh::wired(ASNP, Topology::line(4)).toml(STEADY_LINKS).flags(&["--offload"]))?;
    wait_for("both relays to offload", PATIENCE, || {
        let before = offloaded(&mesh[2])? + offloaded(&mesh[1])?;
        exactly_once(&mesh[0], &mesh[3], mesh[3].ipv4(), 10)?;
        ensure!(offloaded(&mesh[2])? + offloaded(&mesh[1])? >= before + 20, "a worker still relays");
        Ok(())
    })?;
    // Long enough for the control thread to look at the route's use several times.
    let flow = Flow::to(mesh[3].ipv4()).rate(500).count(1500).start(&mesh[0], &mesh[3])?;
    asnp_lab::wait_until("the flow's end", PATIENCE, || flow.report().received == 1500)?;
    let report = flow.finish();
    assert!(report.is_exactly_once() && report.reordered == 0, "{report:?}");
    assert!(offloaded(&mesh[1])? >= 1500 && offloaded(&mesh[2])? >= 1500);
    Ok(())
}

#[test]
fn packets_that_may_have_copies_are_left_to_the_workers() -> TestResult {
    let mesh = line("--offload")?;
    accept_redirects(&mesh)?;
    let (input, output) = (Cable::new(&mesh, 1, 0)?, Cable::new(&mesh, 1, 2)?);
    let duplicates = dropped(&mesh[1], "duplicate")?;
    let modes = [Mode::BRAID, Mode::FORK, Mode::FLOOD, Mode::FALLBACK, Mode::SELECTIVE_TABLE, Mode::GRADIENT];
    for (sequence, mode) in (0..).zip(modes) {
        let mut header = input.header(mode, id(2), sequence);
        header.flags = Flags::COPIED;
        let bytes = frame(&header, &[Extension::NextHops(&[id(1).0.to_be_bytes()])], &payload(sequence));
        input.tap.send(&bytes)?;
        input.tap.send(&bytes)?;
        assert!(output.receive()?.ends_with(&payload(sequence)), "{mode:?}");
    }
    wait_for_metric(&mesh[1], "asnp_frames_dropped_total", &[("reason", "duplicate")], duplicates + 6)?;
    assert_eq!(offloaded(&mesh[1])?, 0);

    input.tap.send(&frame(&input.header(Mode::GRADIENT, id(2), 9), &[], &[]))?;
    output.receive()?;
    assert_eq!(offloaded(&mesh[1])?, 1);
    Ok(())
}

#[test]
fn failed_redirects_are_counted_and_then_left_to_the_workers() -> TestResult {
    let mesh = line("--offload")?;
    let offloads = || anyhow::Ok(client(&mesh[1])?.status()?.interfaces[1].offload);
    assert_eq!((dropped(&mesh[1], "link_refused")?, offloads()?), (0, true));
    wait_for("offload to be given up in both directions", PATIENCE, || {
        ping(&mesh[0], mesh[2].ipv4(), PATIENCE)?;
        ensure!(client(&mesh[1])?.status()?.interfaces.iter().all(|port| !port.offload));
        Ok(())
    })?;
    exactly_once(&mesh[0], &mesh[2], mesh[2].ipv4(), 100)?;
    assert!(offloaded(&mesh[1])? > 0);
    assert_eq!(dropped(&mesh[1], "link_refused")?, offloaded(&mesh[1])?);
    assert_mentions(&mesh[1].run(&["status"])?, &["The workers relay to it"]);

    accept_redirects(&mesh)?;
    mesh[1].signal(Signal::SIGHUP)?;
    wait_for_metric(&mesh[1], "asnp_reloads_total", &[("result", "ok")], 1)?;
    let before = offloaded(&mesh[1])?;
    exactly_once(&mesh[0], &mesh[2], mesh[2].ipv4(), 100)?;
    assert!(offloads()? && offloaded(&mesh[1])? > before);
    Ok(())
}
