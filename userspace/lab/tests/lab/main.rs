//! The lab itself, proved with the kernel's own IP and raw frames in place of a router.

mod cleanup;
mod links;
mod routers;
mod traffic;

use std::time::Duration;

use asnp_lab::{Mesh, TestResult};

/// Takes the place of `asnp`.
const STAND_IN: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/lab/stand-in.sh");
const PATIENCE: Duration = Duration::from_secs(10);
/// How long to listen before believing a silence.
const QUIET: Duration = Duration::from_millis(200);

/// Puts each node's addresses on its only port.
fn use_kernel_ip(mesh: &Mesh) -> TestResult {
    for router in mesh.routers() {
        let (v4, v6, port) = (router.ipv4(), router.ipv6(), &router.interfaces()[0]);
        router
            .namespace()
            .ip(&format!("address add {v4}/16 dev {port}\naddress add {v6}/64 dev {port} nodad"))?;
    }
    Ok(())
}
