//! Why the router cannot start or go on.

use std::{borrow::Cow, io, net::SocketAddr};

use crate::{
    config::{self, Invalid},
    host, service,
};

/// The first kernel with both XDP links and UMEMs that devices can share.
pub(crate) const OLDEST_KERNEL: (u32, u32) = (5, 10);

/// Each message names the cause and, where there is one, the cure.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the messages say it")]
pub enum Error {
    #[error(transparent)]
    Config(#[from] Invalid),
    #[error(transparent)]
    File(#[from] config::Error),
    #[error(transparent)]
    Host(#[from] host::Error),
    #[error(transparent)]
    Service(#[from] service::Error),
    #[error("Linux {release} is too old: asnp needs {}.{} or later", OLDEST_KERNEL.0, OLDEST_KERNEL.1)]
    OldKernel { release: String },
    #[error(
        "cannot open an AF_XDP socket: {cause}; use a kernel with CONFIG_XDP_SOCKETS and let any sandbox allow \
         AF_XDP, or use --xdp-mode off"
    )]
    NoAfXdp { cause: io::Error },
    #[error("there is no interface {name:?}: `ip link` lists the ones that exist")]
    NoInterface { name: String },
    #[error("{name:?} does not carry Ethernet frames: give an Ethernet, Wi-Fi or veth interface")]
    NotEthernet { name: String },
    #[error(
        "{name:?} has an MTU of {mtu}, and asnp needs {needed}: raise it with `ip link set dev {} mtu 1500`",
        shell_word(name)
    )]
    SmallMtu { name: String, mtu: u32, needed: u32 },
    #[error("`mtu` is {mtu}, and the interfaces leave room for {most}: lower it, or raise their MTU")]
    LargeTunMtu { mtu: u16, most: u16 },
    #[error("`cpus` names CPU {cpu}, which this process may not run on: see `taskset -cp $$`")]
    NoSuchCpu { cpu: usize },
    #[error("queue {queue} of {name:?} already has an AF_XDP socket: stop the program that holds it")]
    QueueBusy { name: String, queue: u32 },
    #[error(
        "cannot get {pages} huge pages of {} MiB: add them with `sysctl vm.nr_hugepages`, or turn `huge_pages` off",
        host::memory::huge_page_size() >> 20
    )]
    HugePages { pages: u64 },
    #[error("the router has given up the privilege to {what}: restart it for this change")]
    NeedsRestart { what: &'static str },
    #[error("cannot open the long link on {address}: {cause}: check the addresses in `[long_link]`")]
    LongLink { address: SocketAddr, cause: io::Error },
    #[error("cannot {action}: {cause}")]
    System { action: String, cause: io::Error },
}

impl Error {
    pub(crate) fn system<E: Into<io::Error>>(action: impl Into<String>) -> impl FnOnce(E) -> Self {
        move |cause| Self::System { action: action.into(), cause: cause.into() }
    }
}

/// An interface's name, safe to paste as part of a cure. The kernel allows `;`, `$` and quotes in one.
pub(crate) fn shell_word(name: &str) -> Cow<'_, str> {
    shlex::try_quote(name).unwrap_or_default()
}
