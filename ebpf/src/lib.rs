//! The asnp XDP program.
