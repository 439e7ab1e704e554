//! Checks made up front, because the kernel answers a missing privilege with a bare EPERM or ENOBUFS, and
//! the shedding of what is not needed.
//!
//! Capabilities belong to a thread, and these are the calling thread's.

use std::io;

use caps::{CapSet, Capability, Capability::*};
use nix::sys::resource::{Resource, getrlimit};

use super::{Error, Result};

/// A capability, the one that may stand in for it, and its use.
type Need = (Capability, Option<Capability>, &'static str);

const NET_ADMIN: Need = (CAP_NET_ADMIN, None, "to attach XDP and make the TUN device");
const NET_RAW: Need = (CAP_NET_RAW, None, "to open AF_XDP and packet sockets");

/// Succeeds if the router has every capability that it needs with XDP, and otherwise names each that it lacks.
pub fn require() -> Result<()> {
    check(&[
        NET_ADMIN,
        NET_RAW,
        (CAP_BPF, Some(CAP_SYS_ADMIN), "to load the XDP program, unless --xdp-mode is off"),
    ])
}

/// Succeeds if the router has the capabilities that it needs for packet sockets alone.
pub(crate) fn require_without_xdp() -> Result<()> {
    check(&[NET_ADMIN, NET_RAW])
}

/// Succeeds if the verifier will allow what offload does.
pub fn require_for_offload() -> Result<()> {
    check(&[(CAP_PERFMON, Some(CAP_SYS_ADMIN), "for the verifier to accept the XDP program")])
}

/// Runs `trial` with the verifier as strict as it will be once CAP_PERFMON is shed.
pub(crate) fn without_perfmon<T>(trial: impl FnOnce() -> T) -> Result<T> {
    let failed = |error| Error::system("change this thread's capabilities")(io::Error::other(error));
    let held = caps::read(None, CapSet::Effective).map_err(failed)?;
    let mut fewer = held.clone();
    fewer.remove(&CAP_PERFMON);
    if held.contains(&CAP_BPF) {
        fewer.remove(&CAP_SYS_ADMIN);
    }
    caps::set(None, CapSet::Effective, &fewer).map_err(failed)?;
    let outcome = trial();
    caps::set(None, CapSet::Effective, &held).map_err(failed)?;
    Ok(outcome)
}

/// Gives up for good every capability that a running router does not use. Later threads inherit the loss.
///
/// CAP_PERFMON stays only if it is asked for.
pub fn shed(keep_perfmon: bool) -> Result<()> {
    let shed = || {
        let held = caps::read(None, CapSet::Permitted)?;
        let for_bpf = [CAP_BPF].into_iter().chain(keep_perfmon.then_some(CAP_PERFMON));
        let for_bpf = for_bpf.map(|needed| if held.contains(&needed) { needed } else { CAP_SYS_ADMIN });
        let kept = &held & &for_bpf.chain([CAP_NET_ADMIN, CAP_NET_RAW, CAP_IPC_LOCK]).collect();
        if caps::has_cap(None, CapSet::Effective, CAP_SETPCAP)? {
            for &capability in caps::read(None, CapSet::Bounding)?.difference(&kept) {
                caps::drop(None, CapSet::Bounding, capability)?;
            }
        }
        caps::clear(None, CapSet::Ambient)?;
        caps::clear(None, CapSet::Inheritable)?;
        caps::set(None, CapSet::Effective, &kept)?;
        caps::set(None, CapSet::Permitted, &kept)
    };
    shed().map_err(io::Error::other).map_err(Error::system("give up capabilities"))?;
    nix::sys::prctl::set_no_new_privs().map_err(io::Error::from).map_err(Error::system("set no_new_privs"))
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
