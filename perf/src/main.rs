//! Load tests for the asnp mesh router.
fn main() {}
