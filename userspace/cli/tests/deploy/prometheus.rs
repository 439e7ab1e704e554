//! A real Prometheus, in a router's namespace.

use std::{
    fs,
    io::{Read, Write},
    net::TcpStream,
    path::Path,
};

use anyhow::{Context, Result, ensure};
use asnp_lab::{Namespace, Process};
use serde_json::Value;

use crate::{PATIENCE, repository};

const ADDRESS: &str = "127.0.0.1:9090";

pub struct Prometheus {
    namespace: Namespace,
    process: Process,
}

impl Prometheus {
    /// Starts one with the shipped configuration and rules, but shorter intervals.
    pub fn start(namespace: &Namespace, directory: &Path) -> Result<Self> {
        let config = fs::read_to_string(repository("deploy/prometheus/prometheus.yml"))?;
        fs::write(directory.join("prometheus.yml"), config.replace("15s", "500ms"))?;
        fs::copy(repository("deploy/prometheus/alerts.yml"), directory.join("alerts.yml"))?;
        let mut command = namespace.command("prometheus");
        command.current_dir(directory).args(["--config.file=prometheus.yml", "--storage.tsdb.path=tsdb"]);
        command.args(["--web.listen-address", ADDRESS]);
        let process = Process::spawn(&mut command, directory.join("prometheus.log"))?;
        Ok(Self { namespace: namespace.clone(), process })
    }

    /// The value of each series that a query returns now.
    pub fn query(&self, query: &str) -> Result<Vec<f64>> {
        let encoded: String = query.bytes().map(|byte| format!("%{byte:02X}")).collect();
        let data = self.get(&format!("query?query={encoded}")).with_context(|| query.to_owned())?;
        let series = data["result"].as_array().context("the answer has no result")?;
        series.iter().map(|one| Ok(one["value"][1].as_str().context("not a vector")?.parse()?)).collect()
    }

    /// The `data` of an answer from the HTTP API.
    pub fn get(&self, path: &str) -> Result<Value> {
        let stream = self.namespace.enter(|| Ok(TcpStream::connect(ADDRESS)?));
        let mut stream = stream.with_context(|| self.process.log())?;
        stream.set_read_timeout(Some(PATIENCE))?;
        stream.write_all(format!("GET /api/v1/{path} HTTP/1.0\r\n\r\n").as_bytes())?;
        let mut response = String::new();
        stream.read_to_string(&mut response)?;
        let (_, body) = response.split_once("\r\n\r\n").context("the answer has no body")?;
        let mut answer: Value = serde_json::from_str(body).with_context(|| body.to_owned())?;
        ensure!(answer["status"] == "success", "{answer}");
        Ok(answer["data"].take())
    }
}
