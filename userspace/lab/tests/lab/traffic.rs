//! The traffic tools report what really happened.

use std::{net::IpAddr, thread, time::Duration};

use asnp_lab::{Flow, Mesh, TestResult, Topology, ping, transfer, wait_until};

use crate::{PATIENCE, QUIET, STAND_IN, use_kernel_ip};

/// Two nodes that have found each other.
fn pair() -> TestResult<Mesh> {
    let mesh = Mesh::bridged(STAND_IN, Topology::line(2)).build()?;
    use_kernel_ip(&mesh)?;
    for address in [mesh[1].ipv4(), mesh[1].ipv6()] {
        ping(&mesh[0], address, PATIENCE)?;
    }
    Ok(mesh)
}

#[test]
fn ping_keeps_trying_and_times_the_first_answer() -> TestResult {
    let mesh = pair()?;
    mesh.cut(0, 1)?;
    let before = mesh.sent_by(0)?.frames;
    let pong = thread::scope(|scope| -> TestResult<_> {
        let pinging = scope.spawn(|| ping(&mesh[0], mesh[1].ipv4(), PATIENCE));
        wait_until("lost pings", PATIENCE, || mesh.sent_by(0).unwrap().frames >= before + 8)?;
        mesh.heal(0, 1)?;
        Ok(pinging.join().unwrap()?)
    })?;
    assert!(pong.sequence >= 4 && pong.after >= pong.round_trip + QUIET, "{pong:?}");
    Ok(())
}

#[test]
fn a_transfer_crosses_the_link_and_fails_if_it_stalls() -> TestResult {
    let mesh = pair()?;
    mesh[0].namespace().disable_offloads("to1")?;
    for address in [mesh[1].ipv4(), mesh[1].ipv6()] {
        let before = mesh.carried(0, 1)?;
        transfer(&mesh[0], &mesh[1], address, 3_000_001, PATIENCE)?;
        let carried = mesh.carried(0, 1)? - before;
        assert!(carried.bytes > 3_000_001 && carried.frames > 2000, "{carried:?}");
    }
    mesh.narrow(0, 1, 500)?;
    let error = transfer(&mesh[0], &mesh[1], mesh[1].ipv4(), 30_000_000, QUIET * 5).unwrap_err();
    assert!(error.to_string().contains("took over"), "{error:#}");
    Ok(())
}

#[test]
fn a_flow_has_its_size_and_dscp_and_arrives_once() -> TestResult {
    let mesh = pair()?;
    let tap = mesh.tap(0, 1)?;
    for (address, headers, shift) in [(mesh[1].ipv4(), 42, 2), (mesh[1].ipv6(), 62, 6)] {
        let flow = Flow::to(address).rate(2000).size(900).dscp(46).count(200).start(&mesh[0], &mesh[1])?;
        let report = flow.finish_within(PATIENCE);
        assert!(report.is_exactly_once() && report.received == 200, "{report:?}");
        let frame = tap.receive_where(PATIENCE, |frame| frame.len() == headers + 900)?.unwrap();
        assert_eq!(u16::from_be_bytes([frame[14], frame[15]]) >> shift & 63, 46);
    }
    Ok(())
}

#[test]
fn a_flow_measures_an_outage() -> TestResult {
    let mesh = pair()?;
    let flow = Flow::to(mesh[1].ipv4()).start(&mesh[0], &mesh[1])?;
    flow.wait_for_more(5, PATIENCE)?;
    mesh.cut(0, 1)?;
    wait_until("losses", PATIENCE, || flow.report().lost > 40)?;
    mesh.heal(0, 1)?;
    flow.wait_for_more(5, PATIENCE)?;
    let (report, fates) = flow.finish_with_fates();
    let runs: Vec<_> = fates.chunk_by(|a, b| a.arrived == b.arrived).collect();
    assert!(runs[0][0].arrived && !runs[1][0].arrived && runs[1].len() as u64 == report.lost, "{fates:?}");
    assert_eq!(fates[5].due - fates[0].due, Duration::from_millis(50));
    assert!(report.lost >= 30 && report.longest_gap >= QUIET && !report.is_exactly_once(), "{report:?}");
    Ok(())
}

#[test]
fn multicast_and_broadcast_flows_are_counted_at_each_receiver() -> TestResult {
    let mesh = Mesh::radio(STAND_IN, Topology::line(4)).build()?;
    use_kernel_ip(&mesh)?;
    for group in ["239.1.2.3", "ff05::123", "255.255.255.255", "198.18.255.255"] {
        let flow = Flow::to(group.parse::<IpAddr>()?).interface("radio0").rate(1000).count(20);
        let reports = flow.start_many(&mesh[1], [&mesh[0], &mesh[2], &mesh[3]])?.finish_all();
        let counts: Vec<_> = reports.iter().map(|report| (report.received, report.duplicated)).collect();
        assert_eq!(counts, [(20, 0), (20, 0), (0, 0)], "to {group}");
    }
    Ok(())
}
