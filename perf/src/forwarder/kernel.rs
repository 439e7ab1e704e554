//! The baselines that never leave the kernel.

use anyhow::Result;

use super::Forwarder;
use crate::{
    bpf::{Bpf, index_of},
    rig::Line,
    traffic::SINK_IP,
};

/// Sets up IPv4 forwarding, with no ARP, reverse-path filter, netfilter or qdisc in its way.
pub fn route(line: &Line) -> Result<Forwarder> {
    let (namespace, ingress, egress) = (&line.ingress.namespace, &line.ingress.name, &line.egress.name);
    line.ingress.use_ring(&line.generator)?;
    namespace.ip(&format!(
        "address add 198.18.0.2/24 dev {ingress}\n\
         address add 198.19.0.2/24 dev {egress}\n\
         neighbor add {SINK_IP} lladdr {} dev {egress} nud permanent",
        line.sink.mac
    ))?;
    namespace.sysctl("net.ipv4.ip_forward", "1")?;
    namespace.sysctl("net.ipv4.ip_early_demux", "0")?;
    for interface in ["all", ingress] {
        namespace.sysctl(&format!("net.ipv4.conf.{interface}.rp_filter"), "0")?;
    }
    Ok(Forwarder::default())
}

/// Attaches the redirecting program. This thread must be in the forwarder's namespace.
pub fn redirect(line: &Line) -> Result<Forwarder> {
    let mut program = Bpf::baseline()?;
    program.set("egress", &index_of(&line.egress.name)?.to_ne_bytes())?;
    program.set("next_link", &line.next_link())?;
    program.attach("to_egress", &line.ingress.name)?;
    Ok(Forwarder { _program: Some(program), ..Forwarder::default() })
}
