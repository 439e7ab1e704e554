//! Real asnp routers in network namespaces.
//!
//! Everything here needs root, and is removed when it is dropped.

#![forbid(unsafe_code)]

mod janitor;
mod namespace;
mod process;
mod tool;
mod veth;
mod wait;

pub use namespace::{Counters, Namespace, Tally};
pub use nix::sys::signal::Signal;
pub use process::Process;
pub use veth::{End, Mac, Veth};
pub use wait::{wait_for, wait_until};
