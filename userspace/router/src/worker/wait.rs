//! How an idle worker sleeps.

use asnp_core::Instant;
use nix::{errno::Errno, sys::time::TimeSpec};

use super::io::Io;
use crate::Error;

/// Uses `ppoll`, not epoll: a descriptor costs nothing on its wake-up path while the worker is awake.
#[derive(Default)]
pub struct Waiter(Vec<libc::pollfd>);

impl Waiter {
    /// Sleeps until there is work or until `deadline`. Returns whether the host has packets.
    pub fn sleep(&mut self, io: &Io, now: Instant, deadline: Instant) -> Result<bool, Error> {
        self.0.clear();
        self.0.extend(io.descriptors().map(|fd| libc::pollfd { fd, events: libc::POLLIN, revents: 0 }));
        let timeout = (deadline != Instant::NEVER).then(|| TimeSpec::from_duration(deadline - now));
        let timeout = timeout.as_ref().map_or(std::ptr::null(), |timeout| timeout.as_ref() as *const _);
        // SAFETY: the pointer and the length describe the vector, and the timeout is null or outlives the call.
        let result =
            unsafe { libc::ppoll(self.0.as_mut_ptr(), self.0.len() as _, timeout, std::ptr::null()) };
        match Errno::result(result) {
            Ok(_) | Err(Errno::EINTR) => {}
            Err(errno) => return Err(Error::system("wait for frames")(errno)),
        }
        if self.0[0].revents != 0 {
            io.silence_bell();
        }
        Ok(self.0[1].revents != 0)
    }
}
