//! What the host can refuse, and what to do about it.

use std::io;

use ipnet::IpNet;

/// The result of asking the host for something.
pub type Result<T> = std::result::Result<T, Error>;

/// Why the host refused. Each message is complete, with its cause and its cure.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs, reason = "the messages say what the variants and their fields are")]
pub enum Error {
    #[error(
        "missing {missing}: run as root, or grant them with \
         `setcap cap_net_admin,cap_net_raw,cap_bpf,cap_perfmon,cap_ipc_lock+ep $(command -v asnp)`"
    )]
    Capabilities { missing: String },

    #[error("{0}")]
    Memlock(String),

    #[error("cannot load the XDP program: {cause}; use a kernel with BPF and XDP sockets, or --xdp-mode off")]
    Load { cause: String },

    #[error(
        "the kernel forbids loading the XDP program: {cause}; in a container, allow the bpf system call and \
         use no user namespace, or else use --xdp-mode off"
    )]
    LoadForbidden { cause: String },

    #[error("cannot use the BPF map {map:?}: {cause}")]
    Map { map: &'static str, cause: String },

    #[error("{count} {what} are too many: use at most {limit}")]
    TooMany { what: &'static str, count: usize, limit: usize },

    #[error("another asnp runs on {interface:?} (XDP program {id}): stop it, or choose another interface")]
    AlreadyRunning { interface: String, id: u32 },

    #[error("{interface:?} is already a port of this router: name each interface once")]
    AlreadyAttached { interface: String },

    #[error(
        "{interface:?} already has the XDP program {name:?} (id {id}), which asnp will not replace: \
         stop what loaded it, or choose another interface"
    )]
    ForeignProgram { interface: String, name: String, id: u32 },

    #[error(
        "{interface:?} already has an XDP program, perhaps another asnp's (`bpftool prog show id {id}` names \
         it): stop what loaded it, or choose another interface"
    )]
    UnknownProgram { interface: String, id: u32 },

    #[error(
        "the driver of {interface:?} refuses native XDP at MTU {mtu}: lower the MTU (of both ends, on veth), \
         or use --xdp-mode generic"
    )]
    JumboMtu { interface: String, mtu: u32 },

    #[error("the driver of {interface:?} refuses native XDP: {cause}; use --xdp-mode generic")]
    NoNativeXdp { interface: String, cause: io::Error },

    #[error(
        "cannot attach the XDP program to {interface:?}: {cause}; check that the interface exists, and that \
         no device on top of it, such as a bond or a macvlan, runs XDP, or use --xdp-mode off"
    )]
    Attach { interface: String, cause: io::Error },

    #[error("{name:?} cannot name an interface: use 1 to 15 bytes, without spaces, '/', ':' or '%'")]
    BadName { name: String },

    #[error(
        "an interface named {name:?} already exists: stop the asnp that owns it, or give the TUN device \
         another name"
    )]
    TunExists { name: String },

    #[error(
        "cannot open /dev/net/tun: {cause}; load the driver with `modprobe tun`, and pass the device to a \
         container"
    )]
    TunOpen { cause: io::Error },

    #[error(
        "cannot add {address}, since IPv6 is disabled on this host: set the sysctl \
         net.ipv6.conf.default.disable_ipv6=0 and boot without ipv6.disable, or use only IPv4 addresses"
    )]
    Ipv6Disabled { address: IpNet },

    #[error(
        "cannot add {address}, since IPv6 needs an MTU of 1280 and the TUN device has {mtu}: raise the MTU, \
         or use only IPv4 addresses"
    )]
    Ipv6Mtu { address: IpNet, mtu: u16 },

    #[error("cannot add the address {address}: {cause}; give a unicast address")]
    Address { address: IpNet, cause: io::Error },

    #[error("cannot {action}: {cause}")]
    System { action: String, cause: io::Error },
}

impl Error {
    /// For `map_err`, where the kernel's own words are all that is known.
    pub(super) fn system(action: impl Into<String>) -> impl FnOnce(io::Error) -> Self {
        move |cause| Self::System { action: action.into(), cause }
    }
}
