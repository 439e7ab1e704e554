//! The least that an AF_XDP forwarder can do: two sockets on one UMEM, and new MAC addresses.

use std::os::fd::AsRawFd;

use anyhow::Result;
use nix::sys::socket::{MsgFlags, recv};
use xsk_rs::{FrameDesc, Umem};

use super::{Forwarder, PATIENCE};
use crate::{
    bpf::Bpf,
    rig::Line,
    socket::{Kick, Xsk, set_option, umem},
    task::Task,
};

const BATCH: usize = 64;

struct Relay {
    ingress: Xsk,
    egress: Xsk,
    umem: Umem,
    link: [u8; 12],
    busy_poll: bool,
    /// Whether the transmit ring may hold frames.
    backlog: bool,
}

/// Starts the loop. This thread must be in the forwarder's namespace.
pub fn start(line: &Line, busy_poll: bool) -> Result<Forwarder> {
    let mut program = Bpf::baseline()?;
    program.attach("to_socket", &line.ingress.name)?;
    let (umem, frames) = umem()?;
    let mut ingress = Xsk::bind(&umem, &line.ingress.name)?;
    let egress = Xsk::bind(&umem, &line.egress.name)?;
    // SAFETY: the frames belong to this UMEM and are in no ring.
    unsafe { ingress.fill.produce(&frames) };

    let socket = ingress.rx.fd().as_raw_fd();
    if busy_poll {
        set_option(socket, libc::SOL_SOCKET, libc::SO_PREFER_BUSY_POLL, 1)?;
        set_option(socket, libc::SOL_SOCKET, libc::SO_BUSY_POLL, 20)?;
        set_option(socket, libc::SOL_SOCKET, libc::SO_BUSY_POLL_BUDGET, BATCH as i32)?;
    }
    program.set("socket", &socket.to_ne_bytes())?;

    let mut relay = Relay { ingress, egress, umem, link: line.next_link(), busy_poll, backlog: false };
    let task = Task::spawn("bare-xsk", move || relay.step())?;
    Ok(Forwarder { task: Some(task), _program: Some(program), router: None })
}

impl Relay {
    fn step(&mut self) -> Result<()> {
        let mut frames = [FrameDesc::default(); 2 * BATCH];
        // SAFETY: completed frames belong to the UMEM that both sockets share, and are in no other ring.
        unsafe {
            let count = self.egress.completion.consume(&mut frames);
            self.ingress.fill.produce(&frames[..count]);
        }

        if self.busy_poll {
            let _ = recv(self.ingress.rx.fd().as_raw_fd(), &mut [], MsgFlags::MSG_DONTWAIT);
        } else if self.ingress.rx.nb_avail_exact() == 0 {
            self.ingress.rx.poll(if self.backlog { 1 } else { PATIENCE.as_millis() as i32 })?;
        }

        // SAFETY: a received frame is ours until it goes into the transmit ring, which has room for all.
        unsafe {
            let count = self.ingress.rx.consume(&mut frames[..BATCH]);
            for frame in &mut frames[..count] {
                self.umem.data_mut(frame).contents_mut()[..12].copy_from_slice(&self.link);
            }
            self.backlog |= self.egress.tx.produce(&frames[..count]) > 0;
        }
        for _ in 0..BATCH {
            if !self.backlog {
                break;
            }
            self.backlog = self.egress.kick()? != Kick::Done;
        }
        Ok(())
    }
}
