//! A forwarder on packet sockets, with one system call each way for a batch and no qdisc.

use std::{array, os::fd::AsRawFd, ptr};

use anyhow::{Context, Result};
use asnp_wire::ETHERTYPE_LINK;
use nix::errno::Errno;
use socket2::Socket;

use super::{Forwarder, PATIENCE};
use crate::{rig::Line, socket::packet_socket, task::Task, traffic::MAX_LEN};

const BATCH: usize = 64;

struct Relay {
    ingress: Socket,
    egress: Socket,
    buffers: Vec<[u8; MAX_LEN]>,
    link: [u8; 12],
}

/// Starts the loop. This thread must be in the forwarder's namespace.
pub fn start(line: &Line) -> Result<Forwarder> {
    line.ingress.use_ring(&line.generator)?;
    let mut relay = Relay {
        ingress: packet_socket(&line.ingress.name, ETHERTYPE_LINK, PATIENCE)?,
        egress: packet_socket(&line.egress.name, 0, PATIENCE)?,
        buffers: vec![[0; MAX_LEN]; BATCH],
        link: line.next_link(),
    };
    Ok(Forwarder { task: Some(Task::spawn("af-packet", move || relay.step())?), ..Forwarder::default() })
}

impl Relay {
    fn step(&mut self) -> Result<()> {
        let buffers = self.buffers.as_mut_ptr();
        let mut slices: [_; BATCH] =
            array::from_fn(|at| libc::iovec { iov_base: buffers.wrapping_add(at).cast(), iov_len: MAX_LEN });
        // SAFETY: the headers are integers and pointers, for which zero is valid.
        let mut messages: [libc::mmsghdr; BATCH] = unsafe { std::mem::zeroed() };
        for (message, slice) in messages.iter_mut().zip(&mut slices) {
            (message.msg_hdr.msg_iov, message.msg_hdr.msg_iovlen) = (slice, 1);
        }

        let (socket, flags) = (self.ingress.as_raw_fd(), libc::MSG_WAITFORONE as _);
        // SAFETY: each message points to its own slice, and that to its own buffer; all outlive the call.
        let result =
            unsafe { libc::recvmmsg(socket, messages.as_mut_ptr(), BATCH as _, flags, ptr::null_mut()) };
        let mut pending = match Errno::result(result) {
            Err(Errno::EAGAIN | Errno::EINTR) => return Ok(()),
            count => &mut messages[..count.context("af-packet cannot receive")? as usize],
        };
        for message in pending.iter() {
            // SAFETY: the slice and its buffer are alive, and nothing else refers to them now.
            unsafe {
                let slice = &mut *message.msg_hdr.msg_iov;
                slice.iov_len = message.msg_len as usize;
                slice.iov_base.cast::<[u8; 12]>().write(self.link);
            }
        }

        while !pending.is_empty() {
            // SAFETY: as for receiving.
            let result = unsafe {
                libc::sendmmsg(self.egress.as_raw_fd(), pending.as_mut_ptr(), pending.len() as _, 0)
            };
            let done = match Errno::result(result) {
                Err(Errno::EINTR) => 0,
                Err(Errno::ENOBUFS) => 1, // Dropped, and counted by the interface.
                count => count.context("af-packet cannot send")? as usize,
            };
            pending = &mut pending[done..];
        }
        Ok(())
    }
}
