//! The harness on the real kernel. These prove that it counts right, not that anything is fast.
//!
//! Those that run the router find it beside `asnp-perf`: build it first, or test the whole workspace.

use std::{fs, process::Command, time::Duration};

use asnp_lab::{End, Namespace, PacketSocket, Process, Signal, Veth, wait_until};
use asnp_wire::{ETHERTYPE_LINK, Frame, Header, Kind, Mac, Message, Messages, Mode, NodeId};
use serde_json::Value;

const PERF: &str = env!("CARGO_BIN_EXE_asnp-perf");
const PATIENCE: Duration = Duration::from_secs(30);

fn words(line: &str) -> Vec<&str> {
    line.split(' ').collect()
}

fn json(line: &str) -> Value {
    let output = Command::new(PERF).args(words(line)).arg("--json").output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    serde_json::from_slice(&output.stdout).unwrap()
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
fn a_keyed_router_accepts_every_frame_that_was_sealed_ahead() {
    let report = json("forward --case gradient,keyed --runs 1 --duration 300ms");
    let (gradient, keyed) = (&report["cases"][0], &report["cases"][1]);
    assert_eq!([&gradient["size"], &keyed["size"]], [64, 100]);
    assert!(keyed["runs"][0]["delivered"].as_u64().unwrap() > 0, "{keyed}");
    for reason in ["replayed", "forged", "unconfirmed", "unsealed"] {
        assert!(keyed["drops"][reason].is_null(), "{keyed}");
    }
    let number = |value: &Value| value.as_f64().unwrap();
    let ratio = number(&keyed["pps"]) / number(&gradient["pps"]);
    assert!((number(&keyed["ratios"]["gradient"]) - ratio).abs() < 1e-9, "{report}");
}

#[test]
fn a_silent_cut_stops_the_flow_until_it_takes_the_other_arm() {
    let report = json("failover --case asnp --fault silent --runs 1 --settle 2s");
    let count = |name: &str| report["cases"][0]["runs"][0][name].as_u64().unwrap();
    assert!(
        count("frames_before") >= 200 && count("lost") > 0 && count("frames_detoured") >= 180,
        "{report}"
    );
    assert_eq!(count("frames_after"), 0);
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

#[test]
fn a_neighbor_greets_the_router_and_answers_its_probe() {
    let (near, far) = (Namespace::new("near").unwrap(), Namespace::new("far").unwrap());
    Veth::new(End::new(&near, "out"), End::new(&far, "in")).create().unwrap();
    let (router, log) = (PacketSocket::open(&near, "out").unwrap(), tempfile::NamedTempFile::new().unwrap());
    let line = "sink --interface in --duration 1m --neighbor";
    let _sink = Process::spawn(far.command(PERF).args(words(line)), &log).unwrap();
    let hear = |wanted: &dyn Fn(Message) -> bool| {
        let holds_it = |bytes: &[u8]| {
            Frame::parse(bytes).is_ok_and(|frame| Messages::new(frame.payload()).flatten().any(wanted))
        };
        let bytes = router.receive_where(PATIENCE, holds_it).unwrap().expect("the neighbour is silent");
        *Frame::parse(&bytes).unwrap().header()
    };

    let greeting =
        hear(&|message| matches!(message, Message::Heartbeat(beat) if beat.neighbors[0].node == NodeId(2)));
    assert_eq!((greeting.origin(), greeting.receiver()), (NodeId(3), Mac::BROADCAST));

    let mut probe = Header::new(ETHERTYPE_LINK, Kind::CONTROL, Mode::LINK, NodeId(2), NodeId(3));
    probe.set_link(Mac(router.mac().0), greeting.sender());
    router
        .send(Frame::write(&mut [0; 64], &probe, &[], &Message::encode(&[Message::Probe])).unwrap().bytes())
        .unwrap();
    let reply = hear(&|message| message == Message::ProbeReply);
    assert_eq!((reply.destination(), reply.receiver()), (NodeId(2), probe.sender()));
}
