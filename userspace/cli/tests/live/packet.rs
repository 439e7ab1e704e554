//! Ports on packet sockets, which `--xdp-mode off` chooses.

use std::process::Command;

use asnp_lab::{Mesh, Namespace, Process, TestResult, Topology, ping, transfer, wait_for};
use asnp_wire::Mode;

use crate::{
    frames::*,
    lifecycle::{attach_stranger, host_state, stopped_pair, wrapped},
    support::*,
};

const OFF: [&str; 2] = ["--xdp-mode", "off"];

#[test]
fn a_relay_carries_tcp_between_xdp_and_packet_sockets_with_and_without_a_key() -> TestResult {
    let directory = tempfile::tempdir()?;
    let key = directory.path().join("mesh.key");
    assert!(Command::new(ASNP).args(["keygen", "--output"]).arg(&key).output()?.status.success());
    for toml in [String::new(), format!("key_file = {key:?}")] {
        let plan =
            Mesh::wired(ASNP, Topology::line(4)).toml(&toml).node_toml(1, "ports.to2.xdp_mode = 'off'");
        let mesh = linked(plan.node_flags(2, &OFF).node_flags(2, &["--workers", "2"]))?;
        wait_for_mode(&mesh[1], "to0", "native", "no_zero_copy")?;
        wait_for_mode(&mesh[1], "to2", "packet", "configured")?;
        assert!(!host_state(&mesh[2])?.contains("xdp"));
        ping(&mesh[0], mesh[3].ipv4(), PATIENCE)?;
        transfer(&mesh[0], &mesh[3], mesh[3].ipv4(), 4_000_000, PATIENCE)?;
        transfer(&mesh[3], &mesh[0], mesh[0].ipv6(), 4_000_000, PATIENCE)?;
    }
    Ok(())
}

#[test]
fn it_needs_no_right_to_bpf_and_no_locked_memory() -> TestResult {
    let mesh = stopped_pair()?;
    let kept = "-all,+net_admin,+net_raw";
    let wrapper = ["prlimit", "--memlock=0", "setpriv", "--inh-caps", kept, "--bounding-set", kept];
    assert!(wrapped(&mesh, &wrapper, "check").args(OFF).output()?.status.success());
    let _router =
        Process::spawn(wrapped(&mesh, &wrapper, "run").args(OFF), mesh.directory().join("off.log"))?;
    mesh[1].start()?;
    ping(&mesh[1], mesh[0].ipv4(), PATIENCE)?;
    Ok(())
}

#[test]
fn it_lives_beside_another_program_but_not_beside_another_router() -> TestResult {
    let mesh = stopped_pair()?;
    let program = attach_stranger(&mesh)?;
    mesh[0].launch(&OFF)?;
    mesh[0].wait_ready()?;
    assert!(mesh[0].stop()?.success());
    drop(program);

    mesh[0].start()?;
    let mut rival = mesh[0].configured("run");
    rival
        .args(OFF)
        .args(["--metrics", "off", "--tun", "other0", "--control"])
        .arg(mesh.directory().join("other.sock"));
    let mut rival = Process::spawn(&mut rival, mesh.directory().join("rival.log"))?;
    assert!(!rival.wait(PATIENCE)?.success());
    assert_mentions(&rival.log(), &["another asnp runs on \"to1\""]);
    Ok(())
}

#[test]
fn a_vlans_frames_are_ignored_and_a_mere_priority_is_not() -> TestResult {
    let mesh = lone_router(Mesh::bridged(ASNP, Topology::line(3)).flags(&OFF), 1)?;
    let (input, output) = (Cable::new(&mesh, 1, 0)?, Cable::new(&mesh, 1, 2)?);
    for (sequence, tag) in [(0, 20), (1, 0xe000), (2, 0xefff)] {
        let flood = frame(&input.header(Mode::FLOOD, NOWHERE, sequence), &[], &payload(sequence));
        input.tap.send(&tagged(&flood, tag))?;
    }
    input.flood(3)?;
    Ok(output.expect_floods([1, 3])?)
}

#[test]
fn a_burst_waits_its_turn_in_a_slow_qdisc() -> TestResult {
    let mesh = lone_router(Mesh::bridged(ASNP, Topology::line(3)).flags(&OFF), 1)?;
    let (input, output) = (Cable::new(&mesh, 1, 0)?, Cable::new(&mesh, 1, 2)?);
    let tc = |arguments: &str| mesh[1].namespace().run("tc", &arguments.split(' ').collect::<Vec<_>>());
    tc("qdisc add dev to2 root tbf rate 4mbit burst 4k limit 1m")?;
    // More than the socket's buffer holds, and less than it and the worker's queue do.
    while_paused(&mesh[1], || (0..300).try_for_each(|sequence| input.flood(sequence)))?;
    output.expect_floods(0..300)?;
    assert_mentions(&tc("-statistics qdisc show dev to2")?, &[" 300 pkt"]);
    Ok(())
}

#[test]
fn frames_that_find_the_socket_full_are_counted() -> TestResult {
    let mesh =
        lone_router(Mesh::bridged(ASNP, Topology::line(2)).flags(&OFF).flags(&["--ring-size", "64"]), 1)?;
    let input = Cable::new(&mesh, 1, 0)?;
    while_paused(&mesh[1], || (0..500).try_for_each(|sequence| input.flood(sequence)))?;
    Ok(wait_for("every frame to be accounted for", PATIENCE, || {
        let counts =
            [metric(&mesh[1], "asnp_frames_received_total", &[])?, dropped(&mesh[1], "receive_full")?];
        anyhow::ensure!(counts[0] >= 64 && counts[1] > 0 && counts[0] + counts[1] == 500, "{counts:?}");
        Ok(())
    })?)
}

#[test]
fn a_port_survives_a_flap_and_a_visit_to_another_namespace() -> TestResult {
    for xdp_mode in ["off", "native"] {
        let mesh = linked(Mesh::wired(ASNP, Topology::line(2)).flags(&["--xdp-mode", xdp_mode]))?;
        let (home, away) = (mesh[0].namespace(), Namespace::new("away")?);
        home.ip("link set to1 down\nlink set to1 up")?;
        ping(&mesh[0], mesh[1].ipv4(), PATIENCE)?;
        // The router sees only that the device is there, with the index that it had.
        while_paused(&mesh[0], || {
            home.ip(&format!("link set to1 netns {}", away.name()))?;
            away.ip(&format!("link set to1 netns {}", home.name()))?;
            home.ip("link set to1 up").map(drop)
        })?;
        ping(&mesh[0], mesh[1].ipv4(), PATIENCE)?;
        assert_eq!(mesh[0].log().matches("port open").count(), 2, "{}", mesh[0].log());
    }
    Ok(())
}
