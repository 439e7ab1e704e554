//! The asnp protocols, free of I/O and clocks.

#![forbid(unsafe_code)]
#![allow(dead_code)]

pub mod config;
mod ip;
mod policy;
