//! The real `asnp run` process.

use std::{
    collections::BTreeMap,
    env, fs,
    io::{Read, Write},
    net::{Ipv6Addr, TcpStream},
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Context, Result, bail, ensure};
use asnp_lab::{Metrics, Namespace, Process};
use tempfile::TempDir;
use toml::{Table, Value};

use crate::{
    case::Case,
    interrupt,
    keyed::Keys,
    neighbor::Neighbor,
    rig::{Line, Settings},
    task::Task,
    traffic::{GENERATOR, ROUTER, SINK},
};

/// Which router to run, and how.
#[derive(Clone, Debug, clap::Args)]
#[command(next_help_heading = "Router")]
pub struct RouterOptions {
    /// The router's binary [default: `asnp` beside this program, or else on PATH]
    #[arg(long, value_name = "PATH")]
    asnp: Option<PathBuf>,
    /// One more argument for `asnp run`; may be repeated
    #[arg(long, value_name = "ARG", allow_hyphen_values = true)]
    router_arg: Vec<String>,
    /// A TOML file whose keys replace or add to those that the test sets
    #[arg(long, value_name = "FILE", value_parser = read_table)]
    router_config: Option<Table>,
}

fn read_table(path: &str) -> Result<Table> {
    Ok(fs::read_to_string(path)?.parse()?)
}

impl RouterOptions {
    /// Finds the binary.
    pub fn binary(&self) -> Result<PathBuf> {
        if let Some(path) = &self.asnp {
            ensure!(path.is_file(), "{path:?} is not a file: give --asnp the router's binary");
            return Ok(std::path::absolute(path)?);
        }
        let beside = env::current_exe()?.with_file_name("asnp");
        let found = Some(beside).filter(|path| path.is_file()).or_else(|| on_path("asnp"));
        found.context("cannot find `asnp`: install it, or name it with --asnp")
    }

    /// Starts a router with its defaults. The end of `address` is also its id.
    pub fn spawn_node(
        &self,
        namespace: &Namespace,
        ports: &[&str],
        address: Ipv6Addr,
        directory: &Path,
    ) -> Result<Process> {
        let (ports, id, address) =
            (ports.to_vec(), format!("{:08x}", address.to_bits() as u32), format!("{address}/64"));
        let config = toml::toml! {
            interfaces = ports
            addresses = [address]
            node_id = id
        };
        self.spawn(namespace, config, directory)
    }

    /// Starts a router with `config`, keeping its files in `directory`.
    pub fn spawn(&self, namespace: &Namespace, mut config: Table, directory: &Path) -> Result<Process> {
        let file = |extension| directory.join(namespace.name()).with_extension(extension);
        config.insert("control".into(), Value::try_from(file("sock"))?);
        merge(&mut config, self.router_config.clone().unwrap_or_default());
        fs::write(file("toml"), config.to_string())?;
        let mut command = namespace.command(self.binary()?);
        command.env_remove("ASNP_CONTROL").args(["run", "--config"]).arg(file("toml")).args(&self.router_arg);
        Process::spawn(&mut command, file("log"))
    }
}

/// Where `program` is on `PATH`.
pub fn on_path(program: &str) -> Option<PathBuf> {
    env::split_paths(&env::var_os("PATH")?)
        .map(|directory| directory.join(program))
        .find(|path| path.is_file())
}

/// Fails with the end of its log if `process` has ended.
pub fn check_running(name: &str, process: &mut Process) -> Result<()> {
    match process.exit_status() {
        Some(status) => {
            let log = process.log();
            let lines: Vec<&str> = log.trim().lines().collect();
            bail!("{name} ended with {status}:\n{}", lines[lines.len().saturating_sub(8)..].join("\n"))
        }
        None => Ok(()),
    }
}

fn merge(base: &mut Table, changes: Table) {
    for (key, value) in changes {
        match (base.get_mut(&key), value) {
            (Some(Value::Table(base)), Value::Table(changes)) => merge(base, changes),
            (_, value) => drop(base.insert(key, value)),
        }
    }
}

/// A router with the generator and the sink for neighbours.
pub struct Router {
    /// Its process.
    pub process: Process,
    /// Its neighbours' side of the key, if it has one.
    pub keys: Option<Keys>,
    namespace: Namespace,
    neighbors: Vec<Task>,
    _files: TempDir,
}

impl Router {
    /// Starts it and waits until both of its links are up.
    pub fn start(line: &Line, settings: &Settings, case: Case) -> Result<Self> {
        let offload = case == Case::Offload;
        let (ingress, egress) = (line.ingress.name.as_str(), line.egress.name.as_str());
        let (node_id, core) = (ROUTER.to_string(), settings.cores.forwarder as i64);
        let busy_poll = settings.busy_poll && !offload;
        let mut config = toml::toml! {
            interfaces = [ingress, egress]
            addresses = ["198.18.0.2/16"]
            node_id = node_id
            cpus = [core]
            busy_poll = busy_poll
            offload = offload

            [budget]
            flood_rate = 1_000_000_000
            flood_burst = 1_000_000_000
        };
        let (files, namespace) = (TempDir::with_prefix("asnp-perf-")?, line.ingress.namespace.clone());
        let key_file = files.path().join("key");
        let keys = (case == Case::Keyed).then(|| Keys::create(&key_file)).transpose()?;
        if keys.is_some() {
            config.insert("key_file".into(), Value::try_from(key_file)?);
        }
        let process = settings.router.spawn(&namespace, config, files.path())?;
        let mut router = Self { process, keys, namespace, neighbors: Vec::new(), _files: files };

        for (node, port) in [(GENERATOR, &line.generator), (SINK, &line.sink)] {
            let task = port.namespace.enter(|| match &router.keys {
                Some(keys) => keys.spawn_neighbor(node, &port.name, port.mac),
                None => Neighbor::spawn(node, &port.name, port.mac),
            })?;
            task.thread.pin(settings.cores.tester)?;
            task.thread.hurry()?;
            router.neighbors.push(task);
        }
        interrupt::wait_for("the router to find its neighbours", Duration::from_secs(15), || {
            if let Err(error) = router.check() {
                return Ok(Err(error));
            }
            let neighbors = router.metrics()?.sum("asnp_neighbors", &[])?;
            ensure!(neighbors == 2.0, "it has {neighbors} of 2");
            Ok(Ok(()))
        })??;
        Ok(router)
    }

    /// Fails with the cause if it or a neighbour has stopped.
    pub fn check(&mut self) -> Result<()> {
        self.neighbors.iter_mut().try_for_each(Task::check)?;
        check_running("the router", &mut self.process)
    }

    /// Its drops so far, by reason.
    pub fn drops(&self) -> Result<BTreeMap<String, u64>> {
        let mut drops = BTreeMap::new();
        for sample in self.metrics()?.samples("asnp_frames_dropped_total") {
            let reason = sample.labels.get("reason").context("the router counts drops without a reason")?;
            *drops.entry(reason.clone()).or_default() += sample.value as u64;
        }
        Ok(drops)
    }

    /// How often it has lost a neighbour.
    pub fn neighbors_lost(&self) -> Result<u64> {
        Ok(self.metrics()?.sum("asnp_neighbor_changes_total", &[("change", "down")])? as u64)
    }

    fn metrics(&self) -> Result<Metrics> {
        let fetch = || {
            let mut stream = TcpStream::connect("127.0.0.1:9464")?;
            stream.set_read_timeout(Some(Duration::from_secs(10)))?;
            stream.write_all(b"GET /metrics HTTP/1.0\r\nHost: localhost\r\n\r\n")?;
            let mut reply = String::new();
            stream.read_to_string(&mut reply)?;
            reply.split_once("\r\n\r\n").context("the reply is not HTTP")?.1.parse()
        };
        self.namespace.enter(fetch).context("cannot read the router's metrics")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_users_keys_win_and_the_rest_of_a_table_stays() {
        let mut config: Table = "cpus = [1]\n[budget]\na = 1\nb = 2".parse().unwrap();
        merge(&mut config, "cpus = [3]\n[budget]\nb = 5".parse().unwrap());
        assert_eq!(config, "cpus = [3]\n[budget]\na = 1\nb = 5".parse().unwrap());
    }
}
