//! A veth end, and control of where and when its frames are received.
//!
//! Left alone, a veth receives on the core that transmits to it, which would hand the forwarder's work to
//! the generator and the sink's to the forwarder.

use std::{fs, time::Duration};

use anyhow::{Context, Result, ensure};
use asnp_lab::{End, Namespace};
use asnp_wire::Mac;
use serde_json::Value;

use crate::{cpu::Thread, traffic::fresh_epoch};

/// An interface whose name is unique on the machine.
#[derive(Clone, Debug)]
pub struct Port {
    /// Where it is.
    pub namespace: Namespace,
    /// Its name.
    pub name: String,
    /// Its address.
    pub mac: Mac,
}

/// Frames that a veth has dropped.
#[derive(Clone, Copy, Debug)]
pub struct Dropped {
    /// After taking them from its ring, as when an AF_XDP socket is full.
    pub receiving: u64,
    /// Because its peer's ring was full.
    pub sending: u64,
}

impl Port {
    /// Plans a port. Its name starts with `role` and its address ends with `number`.
    pub fn new(namespace: &Namespace, role: char, number: u8) -> Self {
        // Nine characters, so that all of the name fits in that of its NAPI thread.
        let name = format!("{role}{:08x}", fresh_epoch().0);
        Self { namespace: namespace.clone(), name, mac: Mac([2, 0, 0, 0, 0, number]) }
    }

    /// The port as one end of a pair.
    pub fn end(&self) -> End {
        End::new(&self.namespace, &self.name).mac(asnp_lab::Mac(self.mac.0))
    }

    /// Gives the port the ring and the NAPI instance that an XDP program would.
    pub fn use_ring(&self, peer: &Self) -> Result<()> {
        // A veth bypasses its ring for frames from a peer that can segment.
        peer.set_feature("tso", "off")?;
        self.set_feature("gro", "on")
    }

    fn set_feature(&self, feature: &str, state: &str) -> Result<()> {
        self.namespace.run("ethtool", &["--features", &self.name, feature, state]).map(drop)
    }

    fn set(&self, attribute: &str, value: u128) -> Result<()> {
        // Only a process that `ip netns exec` starts sees the namespace's own /sys.
        let (value, path) = (value.to_string(), format!("/sys/class/net/{}/{attribute}", self.name));
        self.namespace.run("sh", &["-c", r#"echo "$0" > "$1""#, &value, &path]).map(drop)
    }

    /// Moves receive processing to a kernel thread on `core`. The port must have XDP or [a ring](Self::use_ring).
    pub fn receive_on(&self, core: usize) -> Result<Thread> {
        self.set("threaded", 1)?;
        let prefix = format!("napi/{}-", self.name);
        let ours: Vec<Thread> = fs::read_dir("/proc")?
            .filter_map(|entry| Thread::named(entry.ok()?.file_name().to_str()?))
            .filter(|thread| {
                fs::read_to_string(format!("/proc/{}/stat", thread.0))
                    .is_ok_and(|stat| kernel_thread_name(&stat).is_some_and(|name| name.starts_with(&prefix)))
            })
            .collect();
        ensure!(
            ours.len() == 1,
            "cannot find the NAPI thread of {}: run in the host's PID namespace",
            self.name
        );
        ours[0].pin(core)?;
        Ok(ours[0])
    }

    /// While frames keep coming, looks for them on a timer, as a NIC's interrupt moderation would.
    pub fn moderate(&self, interval: Duration) -> Result<()> {
        self.set("gro_flush_timeout", interval.as_nanos())?;
        self.set("napi_defer_hard_irqs", 2)
    }

    /// The totals so far.
    pub fn dropped(&self) -> Result<Dropped> {
        let json = self.namespace.run("ip", &["-json", "-stats", "link", "show", "dev", &self.name])?;
        let links: Value = serde_json::from_str(&json)?;
        let count = |way: &str| links[0]["stats64"][way]["dropped"].as_u64().context("`ip` gave no counters");
        Ok(Dropped { receiving: count("rx")?, sending: count("tx")? })
    }
}

/// The name in a `/proc/PID/stat` line, unless it is a process's, which can call itself anything.
fn kernel_thread_name(stat: &str) -> Option<&str> {
    const PF_KTHREAD: u32 = 0x0020_0000;
    let (name, fields) = stat.split_once('(')?.1.rsplit_once(") ")?;
    let flags: u32 = fields.split(' ').nth(6)?.parse().ok()?;
    (flags & PF_KTHREAD != 0).then_some(name)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_process_is_not_taken_for_a_kernel_thread() {
        assert_eq!(kernel_thread_name("7 (napi/i01-9) S 2 0 0 0 -1 2129984 0"), Some("napi/i01-9"));
        assert_eq!(kernel_thread_name("7 (napi/i01-9) S 1 7 7 0 -1 4194560 0"), None);
    }
}
