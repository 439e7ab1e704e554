//! The `asnp` binary on the real kernel, in meshes of network namespaces. These tests need root.

mod budgets;
mod commands;
mod delivery;
mod demo;
mod drops;
mod floods;
mod frames;
mod idle;
mod lifecycle;
mod metrics;
mod modes;
mod offload;
mod ports;
mod rings;
mod support;
