//! The ways in which AF_XDP rings, and packet sockets in their place, stall, corrupt or miss frames.

use std::net::UdpSocket;

use asnp_lab::{Mesh, TestResult, Topology, uninterrupted};
use asnp_wire::Mode;
use nix::sys::socket::{setsockopt, sockopt::RcvBufForce};

use crate::{frames::*, support::*};

const XDP_MODES: [&str; 3] = ["native", "generic", "off"];

#[test]
fn bursts_followed_by_silence_arrive_whole() -> TestResult {
    for xdp_mode in XDP_MODES {
        let plan = Mesh::bridged(ASNP, Topology::line(3));
        let mesh = lone_router(plan.flags(&["--xdp-mode", xdp_mode, "--batch-size", "256"]), 1)?;
        let (input, output) = (Cable::new(&mesh, 1, 0)?, Cable::new(&mesh, 1, 2)?);
        let mut next = 0;
        for size in [1, 31, 32, 33, 257, 1000] {
            let burst = next..next + size;
            while_paused(&mesh[1], || burst.clone().try_for_each(|sequence| input.flood(sequence)))?;
            output.expect_floods(burst)?;
            next += size;
        }
    }
    Ok(())
}

#[test]
fn single_frames_go_back_and_forth_in_every_wait_mode() -> TestResult {
    for xdp_mode in XDP_MODES {
        for busy_poll in ["--busy-poll=false", "--busy-poll"] {
            let plan = Mesh::bridged(ASNP, Topology::line(3)).flags(&["--xdp-mode", xdp_mode, busy_poll]);
            let mesh = lone_router(plan, 1)?;
            let cables = [Cable::new(&mesh, 1, 0)?, Cable::new(&mesh, 1, 2)?];
            for sequence in 0..100 {
                let (input, output) = (&cables[sequence as usize % 2], &cables[1 - sequence as usize % 2]);
                input.flood(sequence)?;
                // Without neighbours, the router may also flood a packet back where it came from.
                let wanted = |bytes: &[u8]| bytes.ends_with(&payload(sequence));
                assert!(output.tap.receive_where(PATIENCE, wanted)?.is_some(), "{xdp_mode} {busy_poll}");
            }
        }
    }
    Ok(())
}

#[test]
fn flooding_to_many_ports_leaves_payloads_intact() -> TestResult {
    let star = Topology::from_edges(7, (1..7).map(|leaf| (0, leaf)));
    let mesh = lone_router(Mesh::bridged(ASNP, star).flags(&["--ring-size", "256"]), 0)?;
    let input = Cable::new(&mesh, 0, 1)?;
    let outputs = (2..7).map(|leaf| Cable::new(&mesh, 0, leaf)).collect::<Result<Vec<_>, _>>()?;
    // Enough to use every frame of the pool several times.
    for burst in (0..20).map(|round| round * 200..(round + 1) * 200) {
        burst.clone().try_for_each(|sequence| input.flood(sequence))?;
        outputs.iter().try_for_each(|output| output.expect_floods(burst.clone()))?;
    }
    wait_for_idle_pools(&mesh[0], 6 * 256)?;
    Ok(())
}

#[test]
fn any_one_queue_may_get_everything() -> TestResult {
    let plan = Mesh::bridged(ASNP, Topology::line(3)).queues(4).flags(&["--workers", "3"]);
    let mesh = lone_router(plan, 1)?;
    let (input, output) = (Cable::new(&mesh, 1, 0)?, Cable::new(&mesh, 1, 2)?);
    for queue in 0..4 {
        steer(&mesh, 1, 0, queue, 4)?;
        let burst = queue * 100..(queue + 1) * 100;
        burst.clone().try_for_each(|sequence| input.flood(sequence))?;
        output.expect_floods(burst)?;
        assert_eq!(queue_frames(&mesh[1], "to0", queue)?, 100);
    }
    Ok(())
}

#[test]
fn every_fill_ring_is_full_before_any_frame_arrives() -> TestResult {
    let plan = Mesh::bridged(ASNP, Topology::line(3)).queues(3);
    let mesh = lone_router(plan.flags(&["--workers", "2", "--ring-size", "128"]), 1)?;
    wait_for_idle_pools(&mesh[1], 2 * 3 * 128)?;
    assert_eq!(metric(&mesh[1], "asnp_frames_received_total", &[])?, 0);
    Ok(())
}

#[test]
fn copies_that_reach_two_workers_together_are_delivered_once() -> TestResult {
    const ROUNDS: u32 = 10;
    const BURST: u32 = 1000;
    let mesh = lone_router(Mesh::bridged(ASNP, Topology::line(3)).queues(2).flags(&["--workers", "2"]), 1)?;
    // Each worker has the queue of its own number.
    steer(&mesh, 1, 0, 0, 2)?;
    steer(&mesh, 1, 2, 1, 2)?;
    let cables = [Cable::new(&mesh, 1, 0)?, Cable::new(&mesh, 1, 2)?];
    let socket = mesh[1].namespace().enter(|| Ok(UdpSocket::bind((mesh[1].ipv4(), 7000))?))?;
    socket.set_read_timeout(Some(PATIENCE))?;
    setsockopt(&socket, RcvBufForce, &(16 << 20))?;

    for burst in (0..ROUNDS).map(|round| round * BURST..(round + 1) * BURST) {
        while_paused(&mesh[1], || {
            burst.clone().try_for_each(|sequence| {
                let packet = datagram(1, 7000, &sequence.to_be_bytes());
                let copy = |cable: &Cable| frame(&cable.header(Mode::FLOOD, id(1), sequence), &[], &packet);
                cables.iter().try_for_each(|cable| cable.tap.send(&copy(cable)))
            })
        })?;
        let mut arrived = Vec::new();
        for _ in burst.clone() {
            let mut number = [0; 4];
            uninterrupted(|| socket.recv(&mut number))?;
            arrived.push(u32::from_be_bytes(number));
        }
        arrived.sort_unstable();
        assert!(arrived.into_iter().eq(burst.clone()), "{burst:?} did not arrive once each");
        wait_for_metric(&mesh[1], "asnp_frames_dropped_total", &[("reason", "duplicate")], burst.end.into())?;
    }
    let total = u64::from(ROUNDS * BURST);
    wait_for_metric(&mesh[1], "asnp_frames_delivered_total", &[], total)?;
    assert_eq!((queue_frames(&mesh[1], "to0", 0)?, queue_frames(&mesh[1], "to2", 1)?), (total, total));
    Ok(())
}

#[test]
fn queues_beyond_the_shared_pool_are_relayed_from_pools_of_their_own() -> TestResult {
    let plan = Mesh::bridged(ASNP, Topology::line(3)).queues(8).flags(&["--ring-size", "64"]);
    let mesh = lone_router(plan, 1)?;
    let (input, output) = (Cable::new(&mesh, 1, 0)?, Cable::new(&mesh, 1, 2)?);
    steer(&mesh, 1, 0, 7, 8)?;
    for burst in (0..10).map(|round| round * 50..(round + 1) * 50) {
        burst.clone().try_for_each(|sequence| input.flood(sequence))?;
        output.expect_floods(burst)?;
    }
    assert_eq!(queue_frames(&mesh[1], "to0", 7)?, 500);
    wait_for_idle_pools(&mesh[1], 16 * 64)?;
    Ok(())
}
