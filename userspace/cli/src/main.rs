//! A Linux mesh router on XDP and AF_XDP.
fn main() {}
