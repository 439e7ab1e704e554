//! Ports on AF_XDP: sockets whose rings carry frames of a UMEM that they share with the kernel.

mod free;
mod layout;
mod open;
mod pool;
mod socket;

pub use self::{
    layout::{LARGE_FRAME, Wanted, lay_out, usable_mtu},
    open::{open_pool, probe_af_xdp, probe_zero_copy},
    pool::Pool,
    socket::{has_lost_device, kernel_counters},
};
pub(super) use self::{
    pool::{Frames, Memory},
    socket::Socket,
};
