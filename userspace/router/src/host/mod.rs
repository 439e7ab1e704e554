//! What the router asks of the kernel: links, routes, the XDP program, the TUN device and the right to use them.
//!
//! Everything made here belongs to a file descriptor, so the host is left as it was however the process ends.

mod error;
pub mod links;
pub mod ping;
pub mod privileges;
pub mod routes;
pub mod tun;
pub mod xdp;

use std::{
    thread,
    time::{Duration, Instant},
};

pub use error::{Error, Result};

/// A bounded wait for the kernel, as when it is still taking down what a killed router held.
pub(crate) struct Patience(Instant);

impl Patience {
    pub fn new() -> Self {
        Self(Instant::now() + Duration::from_secs(1))
    }

    /// Pauses before another try, or returns false once the time is up.
    pub fn wait(&self) -> bool {
        let waiting = Instant::now() < self.0;
        if waiting {
            thread::sleep(Duration::from_millis(5));
        }
        waiting
    }
}
