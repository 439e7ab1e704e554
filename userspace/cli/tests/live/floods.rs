//! Flooding with Pruning, as applications use it.

use std::{
    fs,
    sync::mpsc::{self, Receiver},
    thread,
    time::{Duration, Instant},
};

use anyhow::Result;
use asnp_client::{Dataset, Flood, Listener, MAX_DATA, Verdict};
use asnp_lab::{Mesh, Process, Router, TestResult, Topology, wait_until};
use serde_json::Value;

use crate::support::*;

const TOPIC: &str = "default";

/// Reads a listener in the background until its router ends.
struct Inbox(Receiver<Dataset>);

impl Inbox {
    fn of(listener: Listener<'static>) -> Self {
        let (sender, receiver) = mpsc::channel();
        thread::spawn(move || listener.map_while(Result::ok).try_for_each(|dataset| sender.send(dataset)));
        Self(receiver)
    }

    fn at(router: &Router) -> Result<Self> {
        Ok(Self::of(client(router)?.listen(TOPIC)?))
    }

    fn next(&self) -> Result<Dataset> {
        Ok(self.0.recv_timeout(PATIENCE)?)
    }
}

/// A 4×4 radio grid, with node 0 at the origin and 100 m between neighbours.
fn grid() -> Result<Mesh> {
    let place = |node| format!("position = [{}, {}]", node % 4 * 100, node / 4 * 100);
    linked(
        (0..16)
            .fold(Mesh::radio(ASNP, Topology::grid(4, 4)), |plan, node| plan.node_toml(node, &place(node))),
    )
}

/// Checks that `asnp flood send` with `rule` reaches just the `expected` nodes, once each.
fn assert_reaches(mesh: &Mesh, sender: usize, rule: &[&str], expected: &[usize]) -> TestResult {
    let others = (0..mesh.routers().len()).filter(|&node| node != sender);
    let inboxes = others.map(|node| Ok((node, Inbox::at(&mesh[node])?))).collect::<Result<Vec<_>>>()?;
    mesh[sender].run(&[&["flood", "send", "news"], rule].concat())?;
    for (node, inbox) in inboxes.iter().filter(|(node, _)| expected.contains(node)) {
        assert_eq!(inbox.next().ok().map(|dataset| dataset.data), Some(b"news".into()), "{rule:?} at {node}");
    }
    // A flood that reaches everyone shows that nothing else was on its way.
    mesh[sender].run(&["flood", "send", "end"])?;
    for (node, inbox) in &inboxes {
        assert_eq!(inbox.next()?.data, b"end", "{rule:?} gave node {node} too much");
    }
    Ok(())
}

#[test]
fn a_hop_count_prunes_a_flood() -> TestResult {
    assert_reaches(&grid()?, 0, &["--hops", "2"], &[1, 2, 4, 5, 8])
}

#[test]
fn a_distance_or_a_quadrant_prunes_a_flood() -> TestResult {
    let mesh = grid()?;
    assert_reaches(&mesh, 0, &["--distance", "150"], &[1, 4, 5])?;
    assert_reaches(&mesh, 5, &["--quadrant", "ne"], &[6, 7, 9, 10, 11, 13, 14, 15])?;
    assert_reaches(&mesh, 5, &["--quadrant", "sw"], &[0, 1, 4])?;
    mesh[5].run(&["position", "500,500"])?;
    assert_reaches(&mesh, 0, &["--distance", "150"], &[1, 4])
}

#[test]
fn a_region_prunes_a_flood_unless_it_is_carried_there() -> TestResult {
    let mesh = grid()?;
    assert_reaches(&mesh, 0, &["--region", "-50,-50", "250,150"], &[1, 2, 4, 5, 6])?;
    assert_reaches(&mesh, 0, &["--region", "150,150", "350,350"], &[])?;
    assert_reaches(&mesh, 0, &["--region", "150,150", "350,350", "--carry"], &[10, 11, 14, 15])
}

#[test]
fn a_custom_rule_prunes_and_rewrites() -> TestResult {
    let mesh = linked(Mesh::radio(ASNP, Topology::line(5)).toml("flood.prune_deadline = '2s'"))?;
    let take_a_toll = |router| {
        let listener =
            client(router)?.listen_and_prune(TOPIC, |question| match question.metadata.as_deref() {
                Some(&[purse]) if purse > 0 => Verdict::RelayWith(vec![purse - 1]),
                _ => Verdict::Prune,
            });
        Ok(Inbox::of(listener?))
    };
    let inboxes = mesh.routers()[1..].iter().map(take_a_toll).collect::<Result<Vec<_>>>()?;
    client(&mesh[0])?.flood(Flood::new(TOPIC, "paid").metadata([2]))?;
    for (hops, inbox) in (1..=3).zip(&inboxes) {
        let dataset = inbox.next()?;
        assert_eq!(
            (dataset.data, dataset.hops, dataset.metadata),
            (b"paid".into(), hops, Some(vec![3 - hops]))
        );
    }
    wait_for_metric(&mesh[3], "asnp_frames_dropped_total", &[("reason", "pruned")], 1)?;
    client(&mesh[0])?.flood(Flood::new(TOPIC, "end"))?;
    for inbox in &inboxes {
        assert_eq!(inbox.next()?.data, b"end");
    }
    Ok(())
}

#[test]
fn the_default_decides_for_a_slow_or_dead_pruner_and_other_traffic_goes_on() -> TestResult {
    const DEADLINE: Duration = Duration::from_millis(500);
    for relay in [true, false] {
        let toml = format!("flood = {{ prune_deadline = '{DEADLINE:?}', relay_by_default = {relay} }}");
        let mesh = linked(Mesh::wired(ASNP, Topology::line(3)).toml(&toml))?;
        let inbox = Inbox::at(&mesh[2])?;
        let send = |text: &str| anyhow::Ok(client(&mesh[0])?.flood(Flood::new(TOPIC, text).metadata([1]))?);
        let expect_default = |text: &str, count| {
            if relay {
                assert_eq!(inbox.next()?.data, text.as_bytes());
                return Ok(());
            }
            wait_for_metric(&mesh[1], "asnp_frames_dropped_total", &[("reason", "pruned")], count)
        };

        // Nobody reads this listener, so its rule never runs.
        let pruner = client(&mesh[1])?.prune(TOPIC, |_| unreachable!())?;
        let start = Instant::now();
        send("slow")?;
        expect_default("slow", 1)?;
        assert!(start.elapsed() >= DEADLINE);

        send("dying")?;
        exactly_once(&mesh[0], &mesh[2], mesh[2].ipv4(), 20)?;
        drop(pruner);
        expect_default("dying", 2)?;
        send("dead")?;
        expect_default("dead", 3)?;

        client(&mesh[0])?.flood(Flood::new(TOPIC, "end"))?;
        assert_eq!(inbox.next()?.data, b"end");
    }
    Ok(())
}

#[test]
fn the_largest_dataset_arrives_whole_or_not_at_all() -> TestResult {
    let mesh = linked(Mesh::radio(ASNP, Topology::line(4)))?;
    let (near, far) = (Inbox::at(&mesh[2])?, Inbox::at(&mesh[3])?);
    let data: Vec<u8> = (0..MAX_DATA as u32 / 4).flat_map(u32::to_be_bytes).collect();
    let file = mesh.directory().join("dataset");
    fs::write(&file, &data)?;
    let send = || mesh[0].run(&["flood", "send", "--file", &file.to_string_lossy()]);
    send()?;
    assert!(near.next()?.data == data && far.next()?.data == data);

    // Only the short last piece can now cross the last link.
    mesh.narrow(2, 3, 1200)?;
    send()?;
    assert!(near.next()?.data == data);
    wait_until("the pieces to be given up", PATIENCE, || {
        dropped(&mesh[3], "incomplete").is_ok_and(|n| n > 0)
    })?;
    mesh[0].run(&["flood", "send", "end"])?;
    assert_eq!(far.next()?.data, b"end");
    Ok(())
}

#[test]
fn flood_listen_prints_its_own_topic_as_json_lines() -> TestResult {
    let mesh = linked(Mesh::wired(ASNP, Topology::line(3)))?;
    let mut command = mesh[2].command(&["flood", "listen", "--topic", "alerts", "--json", "--count", "1"]);
    let mut listener = Process::spawn(&mut command, mesh.directory().join("listener"))?;
    wait_until("the subscription", PATIENCE, || listener.log().contains("listening"))?;
    mesh[0].run(&["flood", "send", "--topic", "gossip", "not this"])?;
    mesh[0].run(&["flood", "send", "--topic", "alerts", "bridge closed"])?;
    assert!(listener.wait(PATIENCE)?.success());
    let line: Value = serde_json::from_str(listener.log().lines().last().unwrap_or_default())?;
    assert!(line["text"] == "bridge closed" && line["origin"] == "00000001" && line["hops"] == 2, "{line}");
    Ok(())
}
