//! Real asnp routers in network namespaces, for tests, benchmarks and the demo.
//!
//! The lab knows a router only as its users do: a binary, its flags, its JSON and its metrics.
//! Everything here needs root, and is removed when it is dropped or the program dies.
//!
//! ```no_run
//! use std::time::Duration;
//!
//! use asnp_lab::{Flow, Mesh, TestResult, Topology, ping};
//!
//! fn a_flow_survives_a_cut() -> TestResult {
//!     let patience = Duration::from_secs(10);
//!     let mesh = Mesh::bridged("asnp", Topology::diamond()).flags(&["--forwarding", "braid"]).start()?;
//!     ping(&mesh[0], mesh[3].ipv4(), patience)?;
//!
//!     let flow = Flow::to(mesh[3].ipv4()).start(&mesh[0], &mesh[3])?;
//!     flow.wait_for_more(50, patience)?;
//!     mesh.cut(0, 1)?;
//!     flow.wait_for_more(50, patience)?;
//!     assert!(flow.finish().is_exactly_once());
//!     Ok(())
//! }
//! ```

#![forbid(unsafe_code)]

pub mod demo;
mod janitor;
mod mesh;
mod metrics;
mod namespace;
mod outcome;
mod process;
mod tool;
mod topology;
mod traffic;
mod veth;
mod wait;

pub use mesh::{Mesh, MeshBuilder, Router};
pub use metrics::{Metrics, Sample};
pub use namespace::{Counters, Namespace, Tally};
pub use nix::sys::signal::Signal;
pub use outcome::{Panic, TestResult};
pub use process::Process;
pub use topology::Topology;
pub use traffic::{
    Fate, Flow, FlowReport, PacketSocket, Pong, RunningFlow, Transfer, ethernet, ping, transfer,
};
pub use veth::{End, Mac, Veth};
pub use wait::{uninterrupted, wait_for, wait_until};
