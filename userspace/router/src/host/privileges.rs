//! Checks made up front, because the kernel answers a missing privilege with a bare EPERM or ENOBUFS.
//!
//! Capabilities belong to a thread, and these are the calling thread's.

use std::io;

use caps::{CapSet, Capability, Capability::*};
use nix::sys::resource::{Resource, getrlimit};

use super::{Error, Result};

/// A capability, the one that may stand in for it, and its use.
type Need = (Capability, Option<Capability>, &'static str);

/// Succeeds if the router has every capability that it always needs, and otherwise names each that it lacks.
pub fn require() -> Result<()> {
    check(&[
        (CAP_NET_ADMIN, None, "to attach XDP and make the TUN device"),
        (CAP_NET_RAW, None, "to open AF_XDP sockets"),
        (CAP_BPF, Some(CAP_SYS_ADMIN), "to load the XDP program"),
    ])
}

/// Succeeds if the verifier will allow what offload does. Older kernels may ask the same for any XDP program.
pub fn require_for_offload() -> Result<()> {
    check(&[(CAP_PERFMON, Some(CAP_SYS_ADMIN), "for the verifier to accept the XDP program")])
}

fn check(needs: &[Need]) -> Result<()> {
    let held = caps::read(None, CapSet::Effective)
        .map_err(io::Error::other)
        .map_err(Error::system("read this process's capabilities"))?;
    let missing: Vec<String> = needs
        .iter()
        .filter(|(needed, stand_in, _)| {
            !held.contains(needed) && !stand_in.is_some_and(|c| held.contains(&c))
        })
        .map(|(needed, _, purpose)| format!("{needed} ({purpose})"))
        .collect();
    if missing.is_empty() { Ok(()) } else { Err(Error::Capabilities { missing: missing.join(", ") }) }
}

/// The cause and the cure, if this process may not pin `bytes_needed` of memory.
pub fn explain_memlock(bytes_needed: u64) -> Option<String> {
    let exempt = caps::has_cap(None, CapSet::Effective, CAP_IPC_LOCK).unwrap_or(false);
    let (limit, _) = getrlimit(Resource::RLIMIT_MEMLOCK).ok()?;
    (!exempt && limit < bytes_needed).then(|| {
        let needed = bytes_needed.div_ceil(1024);
        format!(
            "asnp must lock {needed} KiB of memory, and RLIMIT_MEMLOCK allows {} KiB: grant CAP_IPC_LOCK, or \
             raise the limit (`ulimit -l {needed}`, or LimitMEMLOCK=infinity under systemd)",
            limit / 1024
        )
    })
}
