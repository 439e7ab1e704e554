//! Routers are started, asked and stopped as their users would do it.

use std::{
    fs,
    io::{BufRead, BufReader, Write},
    net::TcpListener,
    os::unix::{net::UnixListener, process::ExitStatusExt},
    thread,
    time::Duration,
};

use asnp_lab::{Mesh, Namespace, Process, Signal, TestResult, Topology, wait_until};

use crate::{PATIENCE, STAND_IN};

#[test]
fn a_router_gets_its_own_settings_on_every_start() -> TestResult {
    let plan = Mesh::wired(STAND_IN, Topology::line(3)).flags(&["--all"]).node_flags(1, &["--one"]);
    let mesh = plan.node_toml(1, "key = 1").build()?;
    let (router, config) = (&mesh[1], mesh[1].config_file());
    let _control = UnixListener::bind(router.control_socket())?;
    let line = format!(
        "run --interface to0 --interface to2 --address 198.18.0.2/16 --address fd00::2/64 \
         --node-id 00000002 --all --one --config {}\n",
        config.display()
    );
    router.start()?;
    wait_until("the first run", PATIENCE, || router.log() == line)?;
    assert_eq!(fs::read_to_string(config)?, "key = 1");
    assert!(router.start().is_err());

    router.restart()?;
    wait_until("the second run", PATIENCE, || router.log() == line.repeat(2))?;
    assert_eq!(router.stop()?.signal(), Some(Signal::SIGTERM as i32));
    assert!(!router.is_running() && mesh.log_tails().starts_with("--- node 1 ---\nrun "));
    Ok(())
}

#[test]
fn a_router_that_cannot_start_says_why() {
    let error = Mesh::wired(STAND_IN, Topology::line(2)).flags(&["--fail"]).start().unwrap_err();
    assert!(error.to_string().contains("exit status: 3:\ntold to fail"), "{error:#}");
}

#[test]
fn queries_and_scrapes_reach_the_right_node() -> TestResult {
    let mesh = Mesh::wired(STAND_IN, Topology::line(2)).build()?;
    let answer = mesh[1].json(&["routes"])?;
    assert_eq!(answer["arguments"], "routes --json");
    assert_eq!(answer["control"].as_str(), mesh[1].control_socket().to_str());
    assert_eq!(answer["namespace"], mesh[1].namespace().name());

    let server = mesh[1].namespace().enter(|| Ok(TcpListener::bind("127.0.0.1:9464")?))?;
    thread::spawn(move || {
        let (mut client, _) = server.accept()?;
        BufReader::new(&client).lines().map_while(Result::ok).find(String::is_empty);
        client.write_all(b"HTTP/1.1 200 OK\r\n\r\nasnp_neighbors 4\n")
    });
    assert!(mesh[0].metrics().is_err());
    assert_eq!(mesh[1].metric("asnp_neighbors", &[])?, 4.0);
    Ok(())
}

#[test]
fn a_process_is_the_program_itself_in_a_group_of_its_own() -> TestResult {
    let (namespace, directory) = (Namespace::new("busy")?, tempfile::tempdir()?);
    let script = "echo $$ $(cut -d ' ' -f 5 /proc/$$/stat); while :; do :; done";
    let mut process =
        Process::spawn(namespace.command("sh").args(["-c", script]), directory.path().join("log"))?;
    wait_until("its ids", PATIENCE, || process.log() == format!("{0} {0}\n", process.pid()))?;
    wait_until("processor time", PATIENCE, || process.cpu_time().unwrap() > Duration::from_millis(50))?;
    assert!((100_000..100_000_000).contains(&process.rss()?) && process.descriptors()? >= 3);
    assert_eq!(process.kill()?.signal(), Some(Signal::SIGKILL as i32));
    assert!(process.rss().is_err());
    Ok(())
}
