//! The harness on the real kernel. These prove that it counts right, not that anything is fast.

use std::{fs, process::Command, time::Duration};

use asnp_lab::{End, Namespace, Process, Signal, Veth, wait_until};
use serde_json::Value;

const PERF: &str = env!("CARGO_BIN_EXE_asnp-perf");
const PATIENCE: Duration = Duration::from_secs(30);

fn words(line: &str) -> Vec<&str> {
    line.split(' ').collect()
}

fn namespaces_of(pid: u32) -> usize {
    let names = fs::read_dir("/run/netns").into_iter().flatten().flatten().map(|entry| entry.file_name());
    names.filter(|name| name.to_string_lossy().starts_with(&format!("asnp-{pid}-"))).count()
}

#[test]
fn every_baseline_delivers_intact_frames_and_receives_in_its_own_thread() {
    let directory = tempfile::tempdir().unwrap();
    let chart = directory.path().join("chart.svg");
    let line =
        "forward --case bare-xsk,af-packet,kernel-ip,xdp-redirect --size imix --runs 1 --duration 300ms";
    let output = Command::new(PERF).args(words(line)).args(["--json", "--svg"]).arg(&chart).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));

    let report: Value = serde_json::from_slice(&output.stdout).unwrap();
    let (cases, chart) = (report["cases"].as_array().unwrap(), fs::read_to_string(chart).unwrap());
    assert_eq!(cases.len(), 4);
    for case in cases {
        let (name, run) = (case["name"].as_str().unwrap(), &case["runs"][0]);
        let count = |value: &Value| value.as_u64().unwrap();
        assert!((1..=count(&run["offered"])).contains(&count(&run["delivered"])), "{case}");
        assert_eq!((count(&case["corrupt"]), count(&case["duplicates"])), (0, 0), "{case}");
        assert!(run["cpu"]["forwarder_receive"].as_f64().unwrap() > 0.0, "{case}");
        assert!(run["cpu"]["sink"].as_f64().unwrap() > 0.0, "{case}");
        assert_eq!(case["ratios"][name], 1.0);
        assert!(chart.contains(name));
    }
}

#[test]
fn the_sink_counts_exactly_what_the_generator_sent() {
    let (near, far) = (Namespace::new("near").unwrap(), Namespace::new("far").unwrap());
    Veth::new(End::new(&near, "out"), End::new(&far, "in")).create().unwrap();
    let log = tempfile::NamedTempFile::new().unwrap();
    let mut command = far.command(PERF);
    let mut sink =
        Process::spawn(command.args(words("sink --interface in --duration 1m --json")), &log).unwrap();
    wait_until("the sink's program", PATIENCE, || far.ip("link show dev in").unwrap().contains("xdp"))
        .unwrap();

    // Fewer frames than the link's ring holds, so that none can be lost.
    let line = "generate --interface out --shape flood --size 100 --rate 1k --duration 200ms --json";
    let sent: Value = serde_json::from_str(&near.run(PERF, &words(line)).unwrap()).unwrap();
    assert!(sink.stop().unwrap().success(), "{}", sink.log());

    let (sent, seen) =
        (sent["frames"].as_u64().unwrap(), serde_json::from_str::<Value>(&sink.log()).unwrap());
    assert_eq!(seen["duplicates"], sent / 3);
    assert_eq!(seen["frames"], sent - sent / 3);
    assert_eq!(seen["bytes"], 100 * (sent - sent / 3));
    assert!(!far.ip("link show dev in").unwrap().contains("xdp"));
}

#[test]
fn an_interrupted_test_removes_its_namespaces() {
    let log = tempfile::NamedTempFile::new().unwrap();
    let mut test = Process::spawn(Command::new(PERF).args(words("overload --case bare-xsk")), &log).unwrap();
    wait_until("its namespaces", PATIENCE, || namespaces_of(test.pid()) == 3).unwrap();
    test.signal(Signal::SIGINT).unwrap();
    assert_eq!(test.wait(PATIENCE).unwrap().code(), Some(130), "{}", test.log());
    assert_eq!(namespaces_of(test.pid()), 0);
}
