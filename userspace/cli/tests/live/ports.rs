//! Ports that differ, and ports that come and go.

use anyhow::ensure;
use asnp_lab::{End, Mesh, TestResult, Topology, Veth, ping, transfer, wait_for};

use crate::support::*;

#[test]
fn traffic_avoids_a_costly_port() -> TestResult {
    for (costly, cheap) in [(1, 2), (2, 1)] {
        let plan = Mesh::wired(ASNP, Topology::diamond());
        let mesh = linked(plan.node_toml(0, &format!("ports.to{costly}.cost = 8")))?;
        let through_cheap = |hop: &asnp_client::NextHop| hop.interface == mesh.interface_to(cheap);
        wait_for_route(&mesh[0], &mesh[3], |route| route.next_hops.first().is_some_and(through_cheap))?;
        let sent = |arm| {
            metric(
                &mesh[0],
                "asnp_interface_transmitted_frames_total",
                &[("interface", &mesh.interface_to(arm))],
            )
        };
        let before = (sent(costly)?, sent(cheap)?);
        exactly_once(&mesh[0], &mesh[3], mesh[3].ipv4(), 200)?;
        assert!(sent(costly)? - before.0 < 50 && sent(cheap)? - before.1 >= 200);

        let neighbors = client(&mesh[0])?.neighbors()?;
        assert!(neighbors[costly - 1].cost >= Some(8.0), "{neighbors:?}");
    }
    Ok(())
}

#[test]
fn a_port_that_needs_generic_xdp_does_not_hold_back_the_others() -> TestResult {
    let mesh = Mesh::wired(ASNP, Topology::line(3)).build()?;
    mesh[1].namespace().ip("link set to2 mtu 9000")?;
    mesh[2].namespace().ip("link set to1 mtu 9000")?;
    mesh.start()?;
    for (interface, xdp_mode) in [("to0", "native"), ("to2", "generic")] {
        let labels = [("interface", interface), ("xdp_mode", xdp_mode), ("zero_copy", "false")];
        assert_eq!(metric(&mesh[1], "asnp_interface_info", &labels)?, 1);
    }
    assert_mentions(&mesh[1].log(), &["falling back to generic XDP"]);
    ping(&mesh[0], mesh[2].ipv4(), PATIENCE)?;
    transfer(&mesh[2], &mesh[0], mesh[0].ipv4(), 1_000_000, PATIENCE)?;
    Ok(())
}

#[test]
fn a_port_may_be_deleted_and_made_again_without_a_leak() -> TestResult {
    let mesh = linked(Mesh::wired(ASNP, Topology::line(3)))?;
    let relay = &mesh[1];
    let (descriptors, capacity) = (relay.descriptors()?, metric(relay, "asnp_umem_capacity_frames", &[])?);
    let mut memory = Vec::new();
    for _ in 0..6 {
        relay.namespace().ip("link delete to2")?;
        wait_for_metric(relay, "asnp_interface_up", &[("interface", "to2")], 0)?;
        exactly_once(&mesh[0], relay, relay.ipv4(), 5)?;

        Veth::new(End::new(relay.namespace(), "to2"), End::new(mesh[2].namespace(), "to1")).create()?;
        ping(&mesh[0], mesh[2].ipv4(), RECOVERY)?;
        wait_for_idle_pools(relay, 2 * 2048)?;
        memory.push(relay.rss()?);
    }
    // A client that has just left may still have a descriptor.
    asnp_lab::wait_until("descriptors to close", PATIENCE, || {
        relay.descriptors().is_ok_and(|now| now <= descriptors + 1)
    })?;
    // The first pool keeps its size for the port that stayed, and the other port now has its own.
    assert!(metric(relay, "asnp_umem_capacity_frames", &[])? <= capacity * 3 / 2);
    let one_pool = capacity / 2 * 2048;
    assert!(memory[5] < memory[0] + 2 * one_pool, "{memory:?}");
    Ok(())
}

#[test]
fn a_change_of_queue_count_is_followed() -> TestResult {
    let mesh = Mesh::wired(ASNP, Topology::line(2)).queues(4).flags(&["--xdp-mode", "generic"]).build()?;
    let channels =
        |count| mesh[0].namespace().run("ethtool", &["--set-channels", "to1", "rx", count, "tx", count]);
    channels("2")?;
    mesh.start()?;
    wait_for_idle_pools(&mesh[0], 2 * 2048)?;
    channels("4")?;
    wait_for_idle_pools(&mesh[0], 4 * 2048)?;
    ping(&mesh[0], mesh[1].ipv4(), PATIENCE)?;
    Ok(())
}

#[test]
fn a_port_that_shares_a_pool_is_reopened_while_its_device_lives() -> TestResult {
    let mesh = Mesh::wired(ASNP, Topology::line(3)).start()?;
    ping(&mesh[0], mesh[2].ipv4(), PATIENCE)?;
    for port in ["to0", "to2"] {
        for (mtu, up) in [(1000, 0), (1500, 1)] {
            mesh[1].namespace().ip(&format!("link set {port} mtu {mtu}"))?;
            wait_for("the port to follow its MTU", PATIENCE, || {
                ensure!(metric(&mesh[1], "asnp_interface_up", &[("interface", port)])? == up);
                Ok(())
            })?;
        }
        ping(&mesh[0], mesh[2].ipv4(), PATIENCE)?;
    }
    Ok(())
}
