//! The asnp daemon: ports, workers, TUN device, control socket and metrics.

pub mod config;
pub mod host;

pub mod service;
