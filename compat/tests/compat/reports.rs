//! What programs read from a router: the commands' JSON, the control socket, HTTP and metrics.

use std::{
    io::{BufRead, BufReader, Write},
    os::unix::net::UnixStream,
};

use anyhow::{Context, Result, ensure};
use asnp_lab::{Mesh, Router, Sample, TestResult, wait_for};
use serde_json::{Value, json};

use crate::{
    PATIENCE, assert_none,
    release::Release::{self, New, Old},
    shape::lost_fields,
    tour::{self, Answers},
};

const REQUESTS: [&str; 7] =
    ["status", "neighbors", "routes", "gateways", "topology", "cop-map", "exfil-status"];
const API: [&str; 6] = ["status", "neighbors", "routes", "gateways", "cop", "topology"];

#[test]
fn the_commands_of_either_release_get_every_field_from_the_routers_of_either() -> TestResult {
    let released = answers(Old, Old)?;
    let mut faults = Vec::new();
    for (commands, routers) in [(Old, New), (New, Old), (New, New)] {
        let pairing = format!("{commands:?} commands, {routers:?} routers");
        let now = answers(commands, routers).with_context(|| pairing.clone())?;
        for (question, old) in &released {
            faults.extend(lost_fields(&format!("{pairing}: `{question}`"), old, &now[question]));
        }
    }
    assert_none(faults);
    Ok(())
}

fn answers(commands: Release, routers: Release) -> Result<Answers> {
    let mesh = tour::line(&[routers; 3]).start()?;
    let mut answers = tour::run(commands, &mesh, 0, 2)?;
    // The commands fill in what a router leaves out, which other clients do not.
    for request in REQUESTS {
        answers.insert(format!("request {request}"), ask_socket(&mesh[0], request)?);
    }
    for path in API.map(|name| format!("/api/{name}")) {
        answers.insert(format!("GET {path}"), serde_json::from_str(&get(&mesh[0], &path)?)?);
    }
    Ok(answers)
}

fn ask_socket(router: &Router, request: &str) -> Result<Value> {
    let mut socket = UnixStream::connect(router.control_socket())?;
    socket.set_read_timeout(Some(PATIENCE))?;
    writeln!(socket, "{}", json!({ "request": request }))?;
    let line = BufReader::new(socket).lines().next().context("the router hung up")??;
    let reply: Value = serde_json::from_str(&line)?;
    ensure!(reply["reply"] == request, "the reply to {request} is {reply}");
    Ok(reply)
}

fn get(router: &Router, path: &str) -> Result<String> {
    let (status, body) = router.http_get(path)?;
    ensure!(status == 200, "GET {path} gives {status}: {body}");
    Ok(body)
}

#[test]
fn the_page_the_health_check_and_every_metric_with_its_type_and_labels_remain() -> TestResult {
    let start = |release| -> Result<Mesh> { tour::line(&[release; 2]).start() };
    let (old, new) = (start(Old)?, start(New)?);
    assert!(get(&new[0], "/")?.contains("<html"));
    let health = |mesh: &Mesh| wait_for("health", PATIENCE, || get(&mesh[0], "/healthz"));
    assert_eq!(health(&new)?, health(&old)?);

    let (old_text, new_text) = (get(&old[0], "/metrics")?, get(&new[0], "/metrics")?);
    let types = old_text.lines().filter(|line| line.starts_with("# TYPE "));
    let mut faults: Vec<_> = types
        .filter(|line| !new_text.lines().any(|now| now == *line))
        .map(|line| format!("no `{line}`"))
        .collect();

    let (old, new) = (old[0].metrics()?, new[0].metrics()?);
    assert!(old.all().len() > 100, "the release has more series than {old:?}");
    let lost = old.all().iter().filter(|old| !new.samples(&old.name).any(|new| has_labels_of(new, old)));
    faults.extend(lost.map(|Sample { name, labels, .. }| format!("no series {name}{labels:?}")));
    assert_none(faults);
    Ok(())
}

fn has_labels_of(new: &Sample, old: &Sample) -> bool {
    old.labels
        .iter()
        .all(|(key, value)| new.labels.get(key).is_some_and(|now| now == value || key == "version"))
}
