//! Frames go where the topology says, and each fault bites.

use std::{fs, time::Duration};

use asnp_lab::{Mac, Mesh, PacketSocket, Tally, TestResult, Topology, ethernet, ping, wait_until};

use crate::{PATIENCE, QUIET, STAND_IN, use_kernel_ip};

const ETHERTYPE: u16 = 0x88B5;

fn socket(mesh: &Mesh, node: usize, peer: usize) -> TestResult<PacketSocket> {
    Ok(PacketSocket::open(&mesh[node], &mesh.interface_to(peer))?)
}

/// How many of `count` frames with `size` bytes of payload get from one node to another.
fn arrivals(mesh: &Mesh, from: usize, to: usize, count: usize, size: usize) -> TestResult<usize> {
    let (sender, receiver) = (socket(mesh, from, to)?, socket(mesh, to, from)?);
    let frame = ethernet(mesh.mac(to, from), sender.mac(), ETHERTYPE, &vec![7; size]);
    (0..count).try_for_each(|_| sender.send(&frame))?;
    let mut arrived = 0;
    while arrived < count && receiver.receive_where(QUIET, |got| got == frame)?.is_some() {
        arrived += 1;
    }
    Ok(arrived)
}

fn passes(mesh: &Mesh, from: usize, to: usize) -> TestResult<bool> {
    Ok(arrivals(mesh, from, to, 1, 50)? == 1)
}

fn has_carrier(mesh: &Mesh, node: usize, peer: usize) -> TestResult<bool> {
    let link = mesh[node].namespace().ip(&format!("link show {}", mesh.interface_to(peer)))?;
    Ok(link.contains("LOWER_UP"))
}

fn on_each_faulty_medium(topology: Topology, test: impl Fn(&Mesh) -> TestResult) -> TestResult {
    test(&Mesh::bridged(STAND_IN, topology.clone()).build()?)?;
    test(&Mesh::radio(STAND_IN, topology).build()?)
}

#[test]
fn a_cut_is_silent_and_spares_other_links() -> TestResult {
    on_each_faulty_medium(Topology::ring(3), |mesh| {
        assert!(passes(mesh, 0, 1)? && passes(mesh, 1, 0)?);
        mesh.cut(0, 1)?;
        assert!(!passes(mesh, 0, 1)? && !passes(mesh, 1, 0)?);
        assert!(passes(mesh, 0, 2)? && has_carrier(mesh, 0, 1)?);

        mesh.cut(1, 2)?;
        mesh.heal(1, 0)?;
        assert!(passes(mesh, 0, 1)? && passes(mesh, 1, 0)? && !passes(mesh, 1, 2)?);
        Ok(())
    })
}

#[test]
fn a_cut_stops_the_kernels_ip_too() -> TestResult {
    on_each_faulty_medium(Topology::line(2), |mesh| {
        use_kernel_ip(mesh)?;
        for address in [mesh[1].ipv4(), mesh[1].ipv6()] {
            ping(&mesh[0], address, PATIENCE)?;
            mesh.cut(0, 1)?;
            assert!(ping(&mesh[0], address, QUIET).is_err());
            mesh.heal(0, 1)?;
        }
        Ok(())
    })
}

#[test]
fn a_one_way_cut_spares_the_other_way() -> TestResult {
    on_each_faulty_medium(Topology::line(2), |mesh| {
        mesh.cut_one_way(0, 1)?;
        assert!(!passes(mesh, 0, 1)? && passes(mesh, 1, 0)?);
        Ok(())
    })
}

#[test]
fn loss_takes_its_share_in_each_direction() -> TestResult {
    on_each_faulty_medium(Topology::line(2), |mesh| {
        for (percent, expected) in [(0, 2000..=2000), (30, 1270..=1530), (100, 0..=0)] {
            mesh.lose(0, 1, percent)?;
            for (from, to) in [(0, 1), (1, 0)] {
                // At 30%, the bounds are over six standard deviations from 1400.
                let arrived = arrivals(mesh, from, to, 2000, 50)?;
                assert!(expected.contains(&arrived), "{arrived} arrived at {percent}% loss");
            }
        }
        Ok(())
    })
}

#[test]
fn each_direction_can_have_its_own_delivery() -> TestResult {
    on_each_faulty_medium(Topology::line(3), |mesh| {
        mesh.set_delivery([(0, 1, 0.9), (1, 0, 0.205), (1, 2, 0.0), (2, 1, 1.0)])?;
        for (from, to, expected) in [(0, 1, 840..=960), (1, 0, 125..=285), (1, 2, 0..=0), (2, 1, 1000..=1000)]
        {
            let arrived = arrivals(mesh, from, to, 1000, 50)?;
            assert!(expected.contains(&arrived), "{arrived} got from {from} to {to}");
        }
        Ok(())
    })
}

#[test]
fn a_narrow_link_drops_only_what_exceeds_it() -> TestResult {
    on_each_faulty_medium(Topology::line(2), |mesh| {
        mesh.narrow(0, 1, 1000)?;
        assert_eq!((arrivals(mesh, 0, 1, 1, 1000)?, arrivals(mesh, 0, 1, 1, 1001)?), (1, 0));
        Ok(())
    })
}

#[test]
fn carrier_goes_and_comes_back_on_every_medium() -> TestResult {
    for (plan, peer_notices) in
        [(Mesh::wired as fn(_, _) -> _, true), (Mesh::bridged, true), (Mesh::radio, false)]
    {
        let mesh = plan(STAND_IN, Topology::line(2)).build()?;
        mesh.carrier_down(0, 1)?;
        assert_eq!((has_carrier(&mesh, 0, 1)?, has_carrier(&mesh, 1, 0)?), (false, !peer_notices));
        mesh.carrier_up(0, 1)?;
        assert!(passes(&mesh, 0, 1)? && passes(&mesh, 1, 0)?);
    }
    Ok(())
}

#[test]
fn on_a_radio_all_neighbors_overhear_and_nobody_else() -> TestResult {
    let mesh = Mesh::radio(STAND_IN, Topology::grid(3, 3)).build()?;
    // A bridge that learnt would now know where node 0 is.
    assert!(passes(&mesh, 0, 1)?);
    let sockets = (0..9).map(|node| socket(&mesh, node, 0)).collect::<TestResult<Vec<_>>>()?;
    let frames = [mesh.mac(0, 1), Mac::BROADCAST, Mac([0x01, 0, 0x5E, 1, 2, 3])]
        .map(|to| ethernet(to, mesh.mac(1, 0), ETHERTYPE, &[7; 50]));
    frames.iter().try_for_each(|frame| sockets[1].send(frame))?;
    for (node, socket) in sockets.iter().enumerate() {
        let expected = if [0, 2, 4].contains(&node) { &frames[..] } else { &[] };
        assert_eq!(socket.capture(QUIET)?, expected, "at node {node}");
    }
    Ok(())
}

#[test]
fn an_idle_radio_grid_of_49_is_silent_and_counts_each_byte() -> TestResult {
    let mesh = Mesh::radio(STAND_IN, Topology::grid(7, 7)).build()?;
    // IPv6 speaks within a second of an interface coming up.
    assert_eq!(socket(&mesh, 24, 25)?.capture(Duration::from_millis(1200))?.len(), 0);
    assert_eq!(arrivals(&mesh, 24, 25, 3, 86)?, 3);
    for node in 0..49 {
        let sent = if node == 24 { Tally { frames: 3, bytes: 300 } } else { Tally::default() };
        assert_eq!(mesh.sent_by(node)?, sent, "at node {node}");
    }
    assert_eq!((mesh.carried(24, 25)?.frames, mesh.carried(25, 24)?.frames), (3, 0));
    Ok(())
}

#[test]
fn ports_speak_ipv6_when_asked_to() -> TestResult {
    let mesh = Mesh::bridged(STAND_IN, Topology::line(2)).link_local().build()?;
    wait_until("IPv6 chatter", PATIENCE, || mesh.sent_by(0).unwrap().frames > 0)?;
    Ok(())
}

#[test]
fn ports_have_the_chosen_mtu_and_queues() -> TestResult {
    for plan in [Mesh::wired, Mesh::bridged, Mesh::radio] {
        let mesh = plan(STAND_IN, Topology::line(2)).mtu(3000).queues(2).build()?;
        assert_eq!(arrivals(&mesh, 0, 1, 1, 3000)?, 1);
        let queues =
            mesh[1].namespace().run("ls", &[&format!("/sys/class/net/{}/queues", mesh.interface_to(0))])?;
        assert_eq!(queues, "rx-0\nrx-1\ntx-0\ntx-1\n");
    }
    Ok(())
}

#[test]
fn a_tap_hears_its_node_and_reaches_it_across_a_cut() -> TestResult {
    on_each_faulty_medium(Topology::line(2), |mesh| {
        mesh.cut(0, 1)?;
        let (tap, port) = (mesh.tap(0, 1)?, socket(mesh, 0, 1)?);
        for (from, to) in [(&port, &tap), (&tap, &port)] {
            let frame = ethernet(Mac::BROADCAST, from.mac(), ETHERTYPE, b"hello");
            from.send(&frame)?;
            assert_eq!(to.receive(PATIENCE)?, Some(frame));
        }
        Ok(())
    })
}

#[test]
fn a_capture_whose_time_is_up_still_has_what_had_arrived() -> TestResult {
    let mesh = Mesh::wired(STAND_IN, Topology::line(2)).build()?;
    let receiver = socket(&mesh, 1, 0)?;
    // The last frame may still be on its way to this socket when the other has it.
    assert_eq!(arrivals(&mesh, 0, 1, 11, 50)?, 11);
    assert!(receiver.capture(Duration::ZERO)?.len() >= 10);
    Ok(())
}

#[test]
fn a_fault_that_could_not_bite_is_refused() -> TestResult {
    let complaint = |result: anyhow::Result<()>| result.unwrap_err().to_string();
    let wired = Mesh::wired(STAND_IN, Topology::line(2)).build()?;
    assert!(complaint(wired.cut(0, 1)).contains("Mesh::bridged"));
    let radio = Mesh::radio(STAND_IN, Topology::line(3)).build()?;
    assert!(complaint(radio.cut(0, 2)).contains("no link between 0 and 2"));
    assert!(complaint(radio.lose(0, 1, 101)).contains("0 to 100"));
    assert!(
        complaint(Mesh::wired(STAND_IN, Topology::from_edges(2, [(0, 2)])).build().map(drop)).contains("0-2")
    );
    Ok(())
}

#[test]
fn a_sysctl_changes_one_namespace() -> TestResult {
    let mesh = Mesh::wired(STAND_IN, Topology::line(2)).build()?;
    mesh[0].namespace().sysctl("net.ipv4.ip_default_ttl", "9")?;
    let read = || Ok(fs::read_to_string("/proc/sys/net/ipv4/ip_default_ttl")?);
    assert_eq!(mesh[0].namespace().enter(read)?, "9\n");
    assert_eq!(mesh[1].namespace().spawn(read).join().unwrap()?, "64\n");
    Ok(())
}
