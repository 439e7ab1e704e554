//! Network namespaces.

use std::{
    ffi::OsStr,
    fs::{self, File},
    iter::Sum,
    ops::Sub,
    panic,
    path::Path,
    process::{self, Command},
    sync::{
        Arc,
        atomic::{AtomicU32, Ordering},
    },
    thread::{self, JoinHandle},
};

use anyhow::{Context, Result};
use nix::sched::{CloneFlags, setns};

use crate::{janitor, tool};

/// A network namespace with its loopback up. It is deleted when its last clone is dropped.
#[derive(Clone, Debug)]
pub struct Namespace(Arc<Name>);

#[derive(Debug)]
struct Name(String);

impl Drop for Name {
    fn drop(&mut self) {
        if let Err(error) = tool::run(Command::new("ip").args(["netns", "delete", &self.0]), "") {
            eprintln!("namespace {} is left behind: {error:#}", self.0);
        }
    }
}

impl Namespace {
    /// Makes `asnp-<pid>-<serial>-<label>`.
    pub fn new(label: &str) -> Result<Self> {
        static SERIAL: AtomicU32 = AtomicU32::new(0);
        tool::check_name("a namespace", label, 32)?;
        let name = format!("asnp-{}-{}-{label}", process::id(), SERIAL.fetch_add(1, Ordering::Relaxed));
        tool::run(Command::new("ip").args(["netns", "add", &name]), "")
            .context("cannot make a network namespace, which takes root and iproute2")?;
        janitor::watch_namespace(&name);
        let namespace = Self(Arc::new(Name(name)));
        namespace.ip("link set lo up")?;
        Ok(namespace)
    }

    /// The name that `ip netns` knows.
    pub fn name(&self) -> &str {
        &self.0.0
    }

    /// A command that runs in here and sees this namespace's `/sys`. No process stands in between.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new("ip");
        command.args(["netns", "exec", self.name()]).arg(program);
        command
    }

    /// Runs a program to its end and returns its output. Fails if the program does.
    pub fn run(&self, program: impl AsRef<OsStr>, args: &[&str]) -> Result<String> {
        tool::run(self.command(program).args(args), "")
    }

    /// Runs `ip` commands, one a line, in a single process.
    pub fn ip(&self, commands: &str) -> Result<String> {
        self.feed("ip", &["-batch", "-"], commands)
    }

    /// Applies an nftables script as one transaction.
    pub fn nft(&self, script: &str) -> Result<String> {
        self.feed("nft", &["--file", "-"], script)
    }

    /// A child inherits the namespace of its thread, which is much quicker than `ip netns exec`.
    pub(crate) fn feed(&self, program: &str, args: &[&str], input: &str) -> Result<String> {
        self.enter(|| tool::run(Command::new(program).args(args), &format!("{input}\n")))
            .with_context(|| format!("in namespace {}", self.name()))
    }

    /// Sets a network sysctl, such as `net.ipv4.ip_forward`.
    pub fn sysctl(&self, key: &str, value: &str) -> Result<()> {
        // Any other key would change the whole machine.
        let path = key.strip_prefix("net.").with_context(|| format!("sysctl {key:?} is not under `net`"))?;
        self.enter(|| Ok(fs::write(format!("/proc/sys/net/{}", path.replace('.', "/")), value)?))
            .with_context(|| format!("cannot set {key} to {value:?} in {}", self.name()))
    }

    /// Runs `work` in here and waits for it. Sockets that it opens stay here, whoever uses them later.
    pub fn enter<T: Send>(&self, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
        thread::scope(|scope| scope.spawn(|| self.move_thread().and_then(|()| work())).join())
            .unwrap_or_else(|payload| panic::resume_unwind(payload))
    }

    /// Starts a thread in here.
    pub fn spawn<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> Result<T> + Send + 'static,
    ) -> JoinHandle<Result<T>> {
        let namespace = self.clone();
        thread::spawn(move || namespace.move_thread().and_then(|()| work()))
    }

    fn move_thread(&self) -> Result<()> {
        File::open(Path::new("/run/netns").join(self.name()))
            .and_then(|file| Ok(setns(file, CloneFlags::CLONE_NEWNET)?))
            .with_context(|| format!("cannot enter namespace {}", self.name()))
    }

    /// The kernel's counts for an interface.
    pub fn counters(&self, interface: &str) -> Result<Counters> {
        let table = self.enter(|| Ok(fs::read_to_string("/proc/thread-self/net/dev")?))?;
        let row = table
            .lines()
            .find_map(|line| line.trim_start().strip_prefix(interface)?.strip_prefix(':'))
            .with_context(|| format!("{} has no interface {interface:?}", self.name()))?;
        let columns = row.split_whitespace().map(str::parse).collect::<Result<Vec<u64>, _>>()?;
        let tally = |at: usize| Tally { bytes: columns[at], frames: columns[at + 1] };
        Ok(Counters { received: tally(0), sent: tally(8) })
    }

    /// Makes the kernel finish checksums and segments before frames leave `interface`. Needs ethtool.
    ///
    /// A veth leaves both undone, which breaks ordinary TCP and UDP once XDP or AF_XDP relays them.
    pub fn disable_offloads(&self, interface: &str) -> Result<()> {
        self.feed("ethtool", &["--offload", interface, "tx", "off", "tso", "off", "gso", "off"], "").map(drop)
    }
}

impl AsRef<Self> for Namespace {
    fn as_ref(&self) -> &Self {
        self
    }
}

/// What has crossed an interface.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Counters {
    /// Inwards.
    pub received: Tally,
    /// Outwards.
    pub sent: Tally,
}

/// An amount of traffic. Subtract two readings to measure the time between them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tally {
    /// Frames.
    pub frames: u64,
    /// Their bytes.
    pub bytes: u64,
}

impl Sub for Tally {
    type Output = Self;

    fn sub(self, earlier: Self) -> Self {
        Self { frames: self.frames - earlier.frames, bytes: self.bytes - earlier.bytes }
    }
}

impl Sum for Tally {
    fn sum<I: Iterator<Item = Self>>(tallies: I) -> Self {
        tallies.fold(Self::default(), |a, b| Self { frames: a.frames + b.frames, bytes: a.bytes + b.bytes })
    }
}
