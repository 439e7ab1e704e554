//! The asnp XDP program, compiled and embedded, with the names of what is in it.
//!
//! Start reading at `asnp.bpf.c`. The values in the maps are those of the `asnp-maps` crate.

#![forbid(unsafe_code)]

/// ELF parsers read headers in place.
#[repr(C, align(8))]
struct Aligned<T: ?Sized>(T);

static ALIGNED: &Aligned<[u8]> = &Aligned(*include_bytes!(concat!(env!("OUT_DIR"), "/asnp.o")));
static ALIGNED_PLAIN: &Aligned<[u8]> = &Aligned(*include_bytes!(concat!(env!("OUT_DIR"), "/plain.o")));

/// The ELF object that holds every program and map.
pub static OBJECT: &[u8] = &ALIGNED.0;
/// The object without offload, which loads without CAP_PERFMON.
///
/// For a process that lacks it, the verifier forbids subtracting pointers, and also follows the branches that
/// a constant has turned off, as a processor might while it speculates.
pub static PLAIN_OBJECT: &[u8] = &ALIGNED_PLAIN.0;

/// The load-time constant that holds the router's `Settings`.
pub const SETTINGS: &str = "settings";
/// The load-time constant, a `[u32; 2]`, of ethertypes to redirect without a lookup. `u32::MAX` is none.
pub const BUSIEST: &str = "busiest";

/// The names of the programs.
pub mod program {
    /// The XDP program. One instance serves all ports.
    pub const CLASSIFY: &str = "asnp_classify";
    /// The programs that count failed offloads, each with the raw tracepoint that it belongs on.
    pub const WATCHERS: [(&str, &str); 2] =
        [("asnp_refused", "xdp_redirect_err"), ("asnp_unsent", "xdp_devmap_xmit")];
}

/// The names of the maps.
pub mod map {
    /// The set of ethertypes to redirect: `u16` in host byte order, to a `u8` that is not read.
    pub const ETHERTYPES: &str = "ethertypes";
    /// AF_XDP sockets, by `port * MAX_QUEUES + queue`.
    pub const SOCKETS: &str = "sockets";
    /// `PortEntry` by port id.
    pub const PORTS: &str = "ports";
    /// `NeighborEntry` by neighbour slot.
    pub const NEIGHBORS: &str = "neighbors";
    /// `CoverageEntry` by neighbour slot.
    pub const COVERAGE: &str = "coverage";
    /// The `RouteEntry`s of the route table.
    pub const ROUTES: &str = "routes";
    /// One `Counters` for each CPU.
    pub const COUNTERS: &str = "counters";
    /// One `PortCounters` for each CPU, by port id. One more entry counts the frames of other devices.
    pub const PORT_COUNTERS: &str = "port_counters";
    /// By port id, an Ethernet address and two bytes. Unless those are zero, its broadcasts go to the kernel.
    pub const INSPECTED: &str = "inspected";
    /// The devices that offloaded frames may leave by, by port id.
    pub const EGRESS: &str = "egress";
    /// One `[u32; 2]`: the kernel's ids for the XDP program and for [`EGRESS`].
    pub const WATCHED: &str = "watched";
}
