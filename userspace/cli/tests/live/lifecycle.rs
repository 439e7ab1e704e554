//! Starting, failing to start, stopping and being killed. Each leaves the host as it was.

use std::{fs, net::Ipv4Addr, process::Command, time::Instant};

use anyhow::{Context, Result, ensure};
use asnp_lab::{Mesh, Process, Router, Signal, TestResult, Topology, ping, wait_for};
use asnp_wire::Mode;
use libbpf_rs::ObjectBuilder;
use nix::net::if_::if_nametoindex;

use crate::{frames::*, support::*};

/// All that a router might change in its namespace, XDP programs included.
pub fn host_state(router: &Router) -> Result<String> {
    router.namespace().ip("link show\naddress show\nroute show table all\nrule show\nmaddress show")
}

fn wait_for_state(router: &Router, before: &str) -> Result<()> {
    wait_for("the host to be as it was", PATIENCE, || {
        let now = host_state(router)?;
        ensure!(now == before, "it was:\n{before}\nand is:\n{now}");
        Ok(())
    })
}

/// A pair of nodes with no router running.
pub fn stopped_pair() -> Result<Mesh> {
    Mesh::wired(ASNP, Topology::line(2)).build()
}

/// Checks that `command` fails in a line or two that have `words`, and changes nothing at node 0.
#[track_caller]
fn assert_refused(mesh: &Mesh, command: &mut Command, words: &[&str]) -> TestResult {
    let (before, had_socket) = (host_state(&mesh[0])?, mesh[0].control_socket().exists());
    let log = tempfile::NamedTempFile::new_in(mesh.directory())?;
    let mut process = Process::spawn(command, log.path())?;
    let (status, log) = (process.wait(PATIENCE)?, process.log());
    assert!(status.code().is_some_and(|code| code != 0), "{status}: {log}");
    let (_, error) = log.split_once("error: ").with_context(|| format!("no error in {log:?}"))?;
    assert_mentions(error, words);
    assert!(error.lines().count() <= 2, "{error}");
    assert_eq!(mesh[0].control_socket().exists(), had_socket);
    Ok(wait_for_state(&mesh[0], &before)?)
}

/// Node 0's `asnp run` or `asnp check`, behind a `wrapper` that takes privileges away.
pub fn wrapped(mesh: &Mesh, wrapper: &[&str], subcommand: &str) -> Command {
    let (inner, mut command) = (mesh[0].configured(subcommand), mesh[0].namespace().command(wrapper[0]));
    command.args(&wrapper[1..]).args(inner.get_args().skip_while(|&word| word != ASNP));
    command.env("ASNP_CONTROL", mesh[0].control_socket());
    command
}

#[test]
fn sigterm_and_sigint_stop_a_router_cleanly_and_tell_its_neighbors() -> TestResult {
    // Only a goodbye can take these links down in time.
    let mesh = Mesh::wired(ASNP, Topology::line(2)).toml(STEADY_LINKS).build()?;
    mesh[1].start()?;
    let before = host_state(&mesh[0])?;
    for signal in [Signal::SIGTERM, Signal::SIGINT] {
        mesh[0].start()?;
        wait_for_links(&mesh)?;
        assert_mentions(&host_state(&mesh[0])?, &["asnp0", "198.18.0.1/16", "fd00::1/64", "xdp"]);
        mesh[0].signal(signal)?;
        assert!(mesh[0].wait()?.success());
        assert_eq!(host_state(&mesh[0])?, before);
        assert!(!mesh[0].control_socket().exists());
        wait_for_metric(&mesh[1], "asnp_neighbors", &[], 0)?;
    }
    Ok(())
}

#[test]
fn sigkill_leaves_no_program_and_no_black_hole() -> TestResult {
    let mesh = stopped_pair()?;
    mesh[0].namespace().ip("address add 198.19.0.1/24 dev to1")?;
    mesh[1].namespace().ip("address add 198.19.0.2/24 dev to0")?;
    let before = host_state(&mesh[0])?;
    for xdp_mode in ["native", "generic"] {
        mesh[0].launch(&["--xdp-mode", xdp_mode])?;
        mesh[0].wait_ready()?;
        assert_mentions(&host_state(&mesh[0])?, &["xdp"]);
        mesh[0].kill()?;
        wait_for_state(&mesh[0], &before)?;
        ping(&mesh[1], Ipv4Addr::new(198, 19, 0, 1).into(), PATIENCE)?;
    }
    Ok(())
}

#[test]
fn fifty_kills_and_starts_in_a_row_work() -> TestResult {
    let mesh = linked(Mesh::wired(ASNP, Topology::line(2)).flags(&["--ring-size", "64"]))?;
    for _ in 0..50 {
        mesh[0].restart()?;
    }
    ping(&mesh[0], mesh[1].ipv4(), RECOVERY)?;
    Ok(())
}

#[test]
fn a_second_instance_is_refused_by_name_and_the_first_goes_on() -> TestResult {
    let mesh = linked(Mesh::wired(ASNP, Topology::line(2)))?;
    assert_refused(&mesh, &mut mesh[0].configured("run"), &["another router is running"])?;
    let mut apart = mesh[0].configured("run");
    apart.args(["--metrics", "off", "--tun", "other0", "--control"]).arg(mesh.directory().join("other.sock"));
    assert_refused(&mesh, &mut apart, &["another asnp runs on \"to1\""])?;
    Ok(exactly_once(&mesh[0], &mesh[1], mesh[1].ipv4(), 10)?)
}

/// Puts an XDP program called `some_firewall` on node 0's port.
pub fn attach_stranger(mesh: &Mesh) -> Result<libbpf_rs::Link> {
    let (ours, theirs) = (asnp_ebpf::program::CLASSIFY.as_bytes(), "some_firewall");
    let mut bytes = asnp_ebpf::OBJECT.to_vec();
    while let Some(at) = bytes.windows(ours.len()).position(|window| window == ours) {
        bytes[at..][..ours.len()].copy_from_slice(theirs.as_bytes());
    }
    mesh[0].namespace().enter(|| {
        let mut object = ObjectBuilder::default().open_memory(&bytes)?;
        object.progs_mut().for_each(|mut program| program.set_autoload(program.name() == theirs));
        let object = object.load()?;
        let program = object.progs_mut().find(|program| program.name() == theirs).context("no program")?;
        Ok(program.attach_xdp(if_nametoindex("to1")?.cast_signed())?)
    })
}

#[test]
fn another_program_on_a_port_is_reported_and_not_replaced() -> TestResult {
    let mesh = stopped_pair()?;
    let _link = attach_stranger(&mesh)?;
    assert_refused(&mesh, &mut mesh[0].configured("run"), &["\"to1\"", "some_firewall", "will not replace"])
}

#[test]
fn a_wrong_key_is_named() -> TestResult {
    let mesh = Mesh::wired(ASNP, Topology::line(2)).toml("wrokers = 2").build()?;
    for subcommand in ["run", "check"] {
        assert_refused(&mesh, &mut mesh[0].configured(subcommand), &["`wrokers`", "`workers`"])?;
    }
    Ok(())
}

#[test]
fn a_missing_interface_is_named() -> TestResult {
    let mesh = stopped_pair()?;
    for subcommand in ["run", "check"] {
        let mut command = mesh[0].configured(subcommand);
        assert_refused(&mesh, command.args(["--interface", "eth9"]), &["no interface \"eth9\""])?;
    }
    Ok(())
}

#[test]
fn a_kernel_that_is_too_old_is_named() -> TestResult {
    let mesh = stopped_pair()?;
    for subcommand in ["run", "check"] {
        let mut command = wrapped(&mesh, &["setarch", "--uname-2.6"], subcommand);
        assert_refused(&mesh, &mut command, &["Linux 2.6.", "too old", "5.10 or later"])?;
    }
    Ok(())
}

#[test]
fn a_start_amid_traffic_warns_of_no_missing_port() -> TestResult {
    let mesh = Mesh::bridged(ASNP, Topology::line(2)).build()?;
    let cable = Cable::new(&mesh, 0, 1)?;
    mesh[0].launch(&[])?;
    let deadline = Instant::now() + PATIENCE;
    while !mesh[0].log().contains("the router is running") {
        assert!(Instant::now() < deadline, "{}", mesh[0].log());
        (0..20).try_for_each(|sequence| cable.flood(sequence))?;
    }
    // Drops are explained together, so a warning of this frame shows that any other has come.
    let whole = frame(&cable.header(Mode::FLOOD, NOWHERE, 0), &[], &[0; 100]);
    wait_for("the first warnings", PATIENCE, || {
        cable.tap.send(&whole[..80])?;
        ensure!(mesh[0].log().contains("truncated"));
        Ok(())
    })?;
    assert!(mesh[0].stop()?.success());
    assert!(!mesh[0].log().contains("no_port"), "{}", mesh[0].log());
    Ok(())
}

#[test]
fn a_missing_capability_is_named() -> TestResult {
    let mesh = stopped_pair()?;
    let cases =
        [("-net_admin", "CAP_NET_ADMIN"), ("-net_raw", "CAP_NET_RAW"), ("-bpf,-sys_admin", "CAP_BPF")];
    for (without, name) in cases {
        for subcommand in ["run", "check"] {
            let wrapper = ["setpriv", "--inh-caps", without, "--bounding-set", without];
            assert_refused(&mesh, &mut wrapped(&mesh, &wrapper, subcommand), &[name, "setcap"])?;
        }
    }
    Ok(())
}

#[test]
fn a_low_memlock_limit_is_named() -> TestResult {
    let mesh = stopped_pair()?;
    let wrapper =
        ["prlimit", "--memlock=65536", "setpriv", "--inh-caps", "-ipc_lock", "--bounding-set", "-ipc_lock"];
    assert_refused(
        &mesh,
        &mut wrapped(&mesh, &wrapper, "run"),
        &["RLIMIT_MEMLOCK allows 64 KiB", "ulimit -l"],
    )
}

#[test]
fn a_jumbo_mtu_that_native_xdp_refuses_is_named() -> TestResult {
    let mesh = Mesh::wired(ASNP, Topology::line(2)).mtu(9000).flags(&["--xdp-mode", "native"]).build()?;
    assert_refused(&mesh, &mut mesh[0].configured("run"), &["\"to1\"", "MTU 9000", "--xdp-mode generic"])
}

#[test]
fn huge_pages_are_used_if_the_host_has_them_and_asked_for_if_not() -> TestResult {
    let mesh =
        Mesh::wired(ASNP, Topology::line(2)).node_flags(0, &["--huge-pages", "--ring-size", "64"]).build()?;
    let pages =
        |name| fs::read_to_string(format!("/sys/kernel/mm/hugepages/hugepages-2048kB/{name}_hugepages"));
    if ["free", "nr_overcommit"].map(pages).iter().flatten().all(|count| count.trim() == "0") {
        return assert_refused(&mesh, &mut mesh[0].configured("run"), &["huge pages", "vm.nr_hugepages"]);
    }
    mesh.start()?;
    ping(&mesh[0], mesh[1].ipv4(), PATIENCE)?;
    Ok(())
}
