//! Loads and attaches the programs in `bpf/`.

use std::os::fd::AsFd;

use anyhow::{Context, Result};
use libbpf_rs::{Link, Map, MapCore, MapFlags, Object, ObjectBuilder, ProgramMut, TC_INGRESS, TcHook};
use nix::net::if_::if_nametoindex;

/// A loaded object file. Its XDP programs come off their interfaces when it drops or the process dies.
pub struct Bpf {
    links: Vec<Link>,
    object: Object,
}

impl Bpf {
    /// Loads `bpf/sink.c`.
    pub fn sink() -> Result<Self> {
        Self::load(include_bytes!(concat!(env!("OUT_DIR"), "/sink.o")))
    }

    /// Loads `bpf/baseline.c`.
    pub fn baseline() -> Result<Self> {
        Self::load(include_bytes!(concat!(env!("OUT_DIR"), "/baseline.o")))
    }

    fn load(elf: &[u8]) -> Result<Self> {
        // The copy is aligned as libelf expects, which included bytes are not.
        let elf = Vec::from(elf);
        let object = ObjectBuilder::default()
            .open_memory(&elf)?
            .load()
            .context("cannot load an XDP program: run as root, on Linux 5.12 or later")?;
        Ok(Self { links: Vec::new(), object })
    }

    /// The program with this name in the source.
    pub fn program(&self, name: &str) -> ProgramMut<'_> {
        self.object.progs_mut().find(|program| program.name() == name).expect("it is in the source")
    }

    /// The map with this name in the source.
    pub fn map(&self, name: &str) -> Map<'_> {
        self.object.maps().find(|map| map.name() == name).expect("it is in the source")
    }

    /// Sets the only entry of a map.
    pub fn set(&self, map: &str, value: &[u8]) -> Result<()> {
        self.map(map)
            .update(&[0; 4], value, MapFlags::ANY)
            .with_context(|| format!("cannot fill map `{map}`"))
    }

    /// Attaches a program to an interface in this thread's namespace.
    pub fn attach(&mut self, program: &str, interface: &str) -> Result<()> {
        let link = self.program(program).attach_xdp(index_of(interface)? as i32).with_context(|| {
            format!("cannot attach XDP to {interface:?}: it must have no other program, and no jumbo MTU")
        })?;
        self.links.push(link);
        Ok(())
    }

    /// Attaches a program to the tc ingress of an interface in this thread's namespace.
    ///
    /// This one stays until the interface goes, so it is only for interfaces that the harness made.
    pub fn attach_tc(&self, program: &str, interface: &str) -> Result<()> {
        let program = self.program(program);
        let mut hook = TcHook::new(program.as_fd());
        hook.ifindex(index_of(interface)? as i32).attach_point(TC_INGRESS);
        hook.create()
            .and_then(|mut hook| hook.attach())
            .context("cannot attach to tc: the kernel needs cls_bpf")?;
        Ok(())
    }
}

/// The index of an interface in this thread's namespace.
pub fn index_of(interface: &str) -> Result<u32> {
    if_nametoindex(interface)
        .ok()
        .with_context(|| format!("there is no interface {interface:?}: see `ip link`"))
}
