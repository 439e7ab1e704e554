use asnp_router::host::{privileges, tun, xdp::*};
use asnp_wire::NodeId;
use caps::{CapSet, Capability, Capability::*};
use nix::sys::resource::{Resource, getrlimit, setrlimit};

use crate::*;

fn keep_only(capabilities: &[Capability]) {
    caps::set(None, CapSet::Effective, &capabilities.iter().copied().collect()).unwrap();
}

#[test]
fn the_named_capabilities_are_enough_and_each_is_needed() {
    isolate();
    let (link, _) = veth("a", "b");
    // aya probes the kernel once for the whole process, and must not do so without privileges.
    aya::features();
    let all = [CAP_NET_ADMIN, CAP_NET_RAW, CAP_BPF, CAP_PERFMON];
    keep_only(&all);
    privileges::require().unwrap();
    let (mut classifier, _) = Classifier::load(NodeId(1), true, &[]).unwrap();
    classifier.attach(0, &link, XdpMode::Native).unwrap();
    tun::create("asnp0", 1400, &["198.18.0.1/24".parse().unwrap()], 1).unwrap();
    let (mut second, _) = Classifier::load(NodeId(2), false, &[]).unwrap();
    assert_refused(second.attach(0, &link, XdpMode::Auto), &["perhaps another asnp", "bpftool"]);

    for lacking in all {
        keep_only(&all.into_iter().filter(|&other| other != lacking).collect::<Vec<_>>());
        let named = format!("missing {lacking} (");
        if lacking == CAP_PERFMON {
            privileges::require().unwrap();
            assert_refused(privileges::require_for_offload(), &[&named, "setcap"]);
        } else {
            assert_refused(privileges::require(), &[&named, "setcap"]);
        }
        if lacking != CAP_NET_RAW {
            assert_refused(Classifier::load(NodeId(1), true, &[]), &[&named]);
        }
    }
    keep_only(&[CAP_NET_ADMIN, CAP_NET_RAW, CAP_SYS_ADMIN]);
    privileges::require().and(privileges::require_for_offload()).unwrap();
    keep_only(&[]);
    assert_refused(privileges::require(), &["CAP_NET_ADMIN", "CAP_NET_RAW", "CAP_BPF"]);
    assert_refused(tun::create("asnp1", 1400, &[], 1), &["CAP_NET_ADMIN"]);
}

#[test]
fn memlock_is_explained_only_when_it_is_in_the_way() {
    let (soft, hard) = getrlimit(Resource::RLIMIT_MEMLOCK).unwrap();
    let limit = soft.min(1 << 30);
    setrlimit(Resource::RLIMIT_MEMLOCK, limit, hard).unwrap();
    keep_only(&[CAP_IPC_LOCK]);
    assert_eq!(privileges::explain_memlock(limit + 1), None);
    keep_only(&[]);
    assert_eq!(privileges::explain_memlock(limit), None);
    let message = privileges::explain_memlock(limit + 1).unwrap();
    assert!(message.contains("CAP_IPC_LOCK") && message.contains(&format!("ulimit -l {}", limit / 1024 + 1)));
}
