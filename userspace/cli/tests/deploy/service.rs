//! What can be proved of the systemd unit without a running systemd.

use std::{fs, os::unix::net::UnixDatagram, process::Command};

use anyhow::Context;
use asnp_lab::{Mesh, Process, Signal, TestResult, Topology, ping, uninterrupted};

use crate::{ASNP, PATIENCE, run};

const UNIT: &str = include_str!("../../../../deploy/systemd/asnp.service");

fn directive(name: &str) -> &'static str {
    UNIT.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix('=')).expect(name)
}

#[test]
fn the_units_commands_route_and_reload_with_only_its_capabilities() -> TestResult {
    let mesh = Mesh::wired(ASNP, Topology::line(2)).build()?;
    let router = &mesh[0];
    mesh[1].start()?;
    let config = format!("interfaces = {:?}\naddresses = '{}/16'", router.interfaces(), router.ipv4());
    fs::write(router.config_file(), config)?;

    let granted = directive("CapabilityBoundingSet").to_lowercase().replace("cap_", "+").replace(' ', ",");
    let confined = |name| -> Command {
        let mut command = router.namespace().command("setpriv");
        command.args(["--no-new-privs", &format!("--bounding-set=-all,{granted}")]);
        command.args(directive(name).split(' ').map(|word| match word {
            "/usr/bin/asnp" => ASNP.into(),
            "/etc/asnp/asnp.toml" => router.config_file(),
            _ => word.into(),
        }));
        command.env("ASNP_CONTROL", router.control_socket());
        command
    };

    let path = mesh.directory().join("notify");
    let supervisor = UnixDatagram::bind(&path)?;
    supervisor.set_read_timeout(Some(PATIENCE))?;
    let wait_to_hear = |state: &str| -> TestResult {
        let mut buffer = [0; 1024];
        loop {
            let length =
                uninterrupted(|| supervisor.recv(&mut buffer)).with_context(|| format!("no {state}"))?;
            if str::from_utf8(&buffer[..length])?.lines().any(|line| line == state) {
                return Ok(());
            }
        }
    };

    run(&mut confined("ExecStartPre"))?;
    let log = mesh.directory().join("service.log");
    let mut service = Process::spawn(confined("ExecStart").env("NOTIFY_SOCKET", &path), log)?;
    wait_to_hear("READY=1")?;
    service.signal(Signal::SIGHUP)?;
    wait_to_hear("RELOADING=1")?;
    wait_to_hear("READY=1")?;
    ping(router, mesh[1].ipv4(), PATIENCE)?;
    assert_eq!(router.metric("asnp_reloads_total", &[("result", "ok")])?, 1.0);
    assert!(service.stop()?.success(), "{}", service.log());
    Ok(())
}
