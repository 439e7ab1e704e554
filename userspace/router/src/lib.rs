//! The asnp daemon: ports, workers, TUN device, control socket and metrics.
