//! The other mesh routers that asnp is compared with, each with its default settings.

use std::{fs, net::Ipv6Addr, path::Path};

use anyhow::{Context, Result};
use asnp_lab::{Namespace, Process};
use serde_json::Value;

/// Starts Yggdrasil. It derives its own address, which is put in `address`.
pub fn yggdrasil(node: &Namespace, directory: &Path, address: &mut Ipv6Addr) -> Result<Process> {
    let file = directory.join(node.name()).with_extension("json");
    let path = file.to_str().context("the temporary directory's name is not UTF-8")?;
    let mut config: Value = serde_json::from_str(&node.run("yggdrasil", &["-genconf", "-json"])?)?;
    // The default is a socket in the host's /var/run, which all three would share.
    config["AdminListen"] = "none".into();
    fs::write(path, config.to_string())?;
    *address = node.run("yggdrasil", &["-useconffile", path, "-address"])?.trim().parse()?;
    Process::spawn(node.command("yggdrasil").args(["-useconffile", path]), file.with_extension("log"))
}

/// Starts babeld, and gives the node `address` for it to announce.
pub fn babeld(node: &Namespace, ports: &[&str], address: Ipv6Addr, directory: &Path) -> Result<Process> {
    let file = |extension| directory.join(node.name()).with_extension(extension);
    node.ip(&format!("address add {address}/128 dev lo"))?;
    let mut command = node.command("babeld");
    command.args(["-c", "/dev/null", "-I"]).arg(file("pid")).arg("-S").arg(file("state")).args(ports);
    Process::spawn(&mut command, file("log"))
}
