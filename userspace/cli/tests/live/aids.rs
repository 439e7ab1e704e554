//! Anypath forwarding and XOR coding, on one shared medium, with a key and without.

use std::{process::Command, thread, time::Duration};

use anyhow::{Result, ensure};
use asnp_lab::{Flow, Mesh, MeshBuilder, Router, TestResult, Topology, wait_for};
use nix::sys::signal::Signal;

use crate::support::*;

/// Runs `test` on a mesh in the clear, and on one with a key.
fn with_and_without_a_key(plan: impl Fn() -> MeshBuilder, test: impl Fn(&Mesh) -> TestResult) -> TestResult {
    let directory = tempfile::tempdir()?;
    let key = directory.path().join("mesh.key");
    assert!(Command::new(ASNP).args(["keygen", "--output"]).arg(&key).output()?.status.success());
    for (keys, toml) in [(0, String::new()), (1, format!("key_file = {key:?}"))] {
        let mesh = linked(plan().toml(STEADY_LINKS).toml(&toml))?;
        assert_eq!(metric(&mesh[0], "asnp_keys", &[])?, keys);
        test(&mesh)?;
    }
    Ok(())
}

fn events(router: &Router, event: &str) -> Result<u64> {
    metric(router, "asnp_radio_aid_events_total", &[("event", event)])
}

#[test]
fn the_second_candidate_relays_only_what_the_first_does_not_hear() -> TestResult {
    // Long, so that a busy machine does not make the first candidate late.
    const TURN: Duration = Duration::from_millis(100);
    let diamond = || Topology::from_edges(4, [(0, 1), (0, 2), (1, 2), (1, 3), (2, 3)]);
    let stagger = format!("anypath.stagger = '{TURN:?}'");
    let plan = || Mesh::radio(ASNP, diamond()).flags(&["--forwarding", "anypath"]).toml(&stagger);
    with_and_without_a_key(plan, |mesh| {
        // What each of the two relays, and what it cancels, of 100 datagrams.
        let work = || -> Result<[[u64; 2]; 2]> {
            let count = |node: usize| Ok([forwarded(&mesh[node])?, events(&mesh[node], "anypath_cancel")?]);
            let before: Result<Vec<[u64; 2]>> = [1, 2].into_iter().map(count).collect();
            exactly_once(&mesh[0], &mesh[3], mesh[3].ipv4(), 100)?;
            // A cancellation is counted only when the turn comes.
            thread::sleep(2 * TURN);
            let (before, after) = (before?, [count(1)?, count(2)?]);
            Ok([0, 1].map(|relay| [0, 1].map(|figure| after[relay][figure] - before[relay][figure])))
        };
        wait_for_route(&mesh[0], &mesh[3], |route| route.next_hops.len() == 2)?;
        let first = wait_for("one candidate to silence the other", PATIENCE, || {
            let work = work()?;
            let first = usize::from(work[1][0] > work[0][0]);
            ensure!(work[first][0] == 100 && work[1 - first][0] == 0 && work[1 - first][1] >= 90, "{work:?}");
            Ok(first)
        })?;

        // The link stays in the tables, so only the candidates' turns can save these packets.
        mesh.cut_one_way(0, 1 + first)?;
        let work = work()?;
        assert_eq!((work[first][0], work[1 - first][0]), (0, 100));
        Ok(())
    })
}

#[test]
fn a_relay_that_falls_behind_codes_opposite_flows_and_recovers_what_is_lost() -> TestResult {
    const EACH: u32 = 200;
    let plan =
        || Mesh::radio(ASNP, Topology::line(3)).toml("coding.enabled = true\nports.radio0.radio = true");
    with_and_without_a_key(plan, |mesh| {
        let size = usize::try_from(client(&mesh[0])?.status()?.mtu)? - 28;
        // Packets for an address that is not yet known are flooded, and have a budget that these would exceed.
        for (from, to) in [(&mesh[0], &mesh[2]), (&mesh[2], &mesh[0])] {
            wait_for_route(from, to, |route| route.addresses.contains(&to.ipv4()))?;
        }
        // A bridge is never busy, so the packets gather while the relay is stopped. Returns what it makes of them.
        let exchange = || -> Result<[u64; 2]> {
            let work = || {
                Ok::<_, anyhow::Error>([
                    events(&mesh[1], "coding_frame")?,
                    events(&mesh[1], "coding_resend")?,
                ])
            };
            let before = work()?;
            mesh[1].signal(Signal::SIGSTOP)?;
            let start = |from: usize, to: usize, size| {
                Flow::to(mesh[to].ipv4()).rate(200).size(size).count(EACH).start(&mesh[from], &mesh[to])
            };
            let flows = [start(0, 2, size)?, start(2, 0, 100)?];
            let wait_for_all = |what, count: fn(asnp_lab::FlowReport) -> u64| {
                asnp_lab::wait_until(what, PATIENCE, || {
                    flows.iter().all(|it| count(it.report()) == u64::from(EACH))
                })
            };
            wait_for_all("the datagrams to leave", |report| report.sent)?;
            mesh[1].signal(Signal::SIGCONT)?;
            wait_for_all("the datagrams to arrive", |report| report.received)?;
            for report in flows.map(|flow| flow.finish()) {
                ensure!(report.is_exactly_once(), "{report:?}");
            }
            let after = work()?;
            Ok([after[0] - before[0], after[1] - before[1]])
        };
        let [coded, _] = exchange()?;
        // Until the first receipts come, there is room for 96.
        assert!(coded >= 50, "only {coded} frames were coded");

        // A radio would retry the unicasts, which the bridge does not, so only broadcasts are lost.
        let (middle, _) = mesh.far_end(1, 0)?;
        middle.nft("insert rule bridge lab faults ether daddr ff:ff:ff:ff:ff:ff numgen inc mod 5 0 drop")?;
        let [coded, resent] = exchange()?;
        assert!(coded >= 20 && resent >= 10, "{coded} frames were coded, and {resent} packets sent again");
        Ok(())
    })
}
