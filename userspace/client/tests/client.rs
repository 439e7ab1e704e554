//! The client against a scripted router, which also pins the bytes of the protocol.

use std::{
    io::{BufRead, BufReader, Write},
    ops::ControlFlow,
    os::unix::net::{UnixListener, UnixStream},
    path::PathBuf,
    thread::{self, JoinHandle},
    time::Duration,
};

use asnp_client::{ClashKind, Client, Error, Flood, MAX_DATA, Quadrant, Verdict};
use tempfile::TempDir;

const OK: &str = r#"{"reply":"ok"}"#;

struct Router {
    path: PathBuf,
    listener: UnixListener,
    _directory: TempDir,
}

struct Peer(BufReader<UnixStream>);

impl Router {
    /// A router, a client, and the router's end of their connection.
    fn start() -> (Self, Client, Peer) {
        let directory = tempfile::tempdir().unwrap();
        let path = directory.path().join("control.sock");
        let router = Self { listener: UnixListener::bind(&path).unwrap(), path, _directory: directory };
        let client = Client::connect(&router.path).unwrap();
        let peer = Peer::accept(&router.listener);
        (router, client, peer)
    }

    /// Plays the router's part in the next connection.
    fn play(&self, script: impl FnOnce(&mut Peer) + Send + 'static) -> JoinHandle<Peer> {
        let listener = self.listener.try_clone().unwrap();
        thread::spawn(move || {
            let mut peer = Peer::accept(&listener);
            script(&mut peer);
            peer
        })
    }
}

impl Peer {
    fn accept(listener: &UnixListener) -> Self {
        let (stream, _) = listener.accept().unwrap();
        stream.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
        Self(BufReader::new(stream))
    }

    fn say(&mut self, line: &str) {
        writeln!(self.0.get_ref(), "{line}").unwrap();
    }

    fn expect(&mut self, expected: &str) {
        let mut line = String::new();
        self.0.read_line(&mut line).unwrap();
        assert_eq!(line.trim_end(), expected);
    }
}

#[test]
fn floods_are_written_as_documented() {
    let (_router, mut client, mut peer) = Router::start();
    let plain = || Flood::new("t", "hi");
    for (flood, rules) in [
        (plain().hops(2).metadata([255]), r#""hops":2,"metadata":"/w==""#),
        (plain().distance(5.0), r#""scope":{"distance":{"radius":5.0}}"#),
        (plain().quadrant(Quadrant::NorthWest).carry(), r#""scope":{"quadrant":"nw"},"carry":true"#),
        (
            plain().region([0.0; 3], [1.0; 3]),
            r#""scope":{"region":{"min":[0.0,0.0,0.0],"max":[1.0,1.0,1.0]}}"#,
        ),
    ] {
        peer.say(OK);
        client.flood(flood).unwrap();
        peer.expect(&format!(r#"{{"request":"flood-send","topic":"t","data":"aGk=",{rules}}}"#));
    }
}

#[test]
fn requests_past_the_limits_are_not_sent() {
    let (_router, mut client, mut peer) = Router::start();
    let plain = || Flood::new("t", "");
    for flood in [
        Flood::new("", ""),
        Flood::new("é".repeat(33), ""),
        Flood::new("t", vec![0; MAX_DATA + 1]),
        plain().metadata([0; 253]),
        plain().hops(0),
        plain().carry(),
        plain().distance(f32::NAN),
        plain().region([1.0; 3], [0.0; 3]),
    ] {
        assert!(matches!(client.flood(flood), Err(Error::Invalid(_))));
    }
    assert!(matches!(client.set_position([f32::INFINITY; 3]), Err(Error::Invalid(_))));
    drop(client);
    peer.expect("");
}

#[test]
fn a_missing_router_is_explained() {
    let directory = tempfile::tempdir().unwrap();
    let error = Client::connect(directory.path().join("none.sock")).unwrap_err().to_string();
    assert!(error.contains("none.sock") && error.contains("asnp run"), "{error}");
}

#[test]
fn refusals_and_reports_from_other_releases_are_understood() {
    let (_router, mut client, mut peer) = Router::start();
    peer.say(r#"{"reply":"error","message":"no"}"#);
    assert!(matches!(client.routes(), Err(Error::Refused(message)) if message == "no"));
    peer.say(r#"{"reply":"status","name":"a","novelty":1,"clashes":[{"kind":"novel"},{"kind":"node-id"}]}"#);
    let status = client.status().unwrap();
    assert_eq!(status.name, "a");
    assert_eq!([status.clashes[0].kind, status.clashes[1].kind], [ClashKind::Other, ClashKind::NodeId]);
}

#[test]
fn a_late_reply_is_not_taken_for_the_next_one() {
    let (router, mut client, peer) = Router::start();
    client.set_timeout(Duration::from_millis(10)).unwrap();
    assert!(matches!(client.status(), Err(Error::Timeout(_))));
    let _ = writeln!(peer.0.get_ref(), r#"{{"reply":"status","name":"late"}}"#);

    client.set_timeout(Duration::from_secs(30)).unwrap();
    let _second = router.play(|peer| peer.say(r#"{"reply":"status","name":"fresh"}"#));
    assert_eq!(client.status().unwrap().name, "fresh");
}

#[test]
fn a_client_outlives_its_connection() {
    let (router, mut client, peer) = Router::start();
    drop(peer);
    let second = router.play(|peer| {
        peer.expect(r#"{"request":"set-position","position":[1.0,2.0,3.0]}"#);
        peer.say(OK);
    });
    client.set_position([1.0, 2.0, 3.0]).unwrap();
    second.join().unwrap();
}

#[test]
fn a_listener_answers_questions_while_it_waits_for_datasets() {
    let (router, client, _peer) = Router::start();
    let script = router.play(|peer| {
        let fields = r#""topic":"t","origin":"0000002a","hops":1,"data":"aGk=","metadata":"Ag==""#;
        peer.expect(r#"{"request":"subscribe","topic":"t","consume":true,"prune":true}"#);
        peer.say(OK);
        peer.say(r#"{"event":"novel","novelty":1}"#);
        for (id, verdict) in [(1, "true"), (2, "false"), (3, r#"true,"metadata":"AgI=""#)] {
            peer.say(&format!(r#"{{"event":"prune","id":{id},{fields}}}"#));
            peer.expect(&format!(r#"{{"request":"prune-verdict","id":{id},"relay":{verdict}}}"#));
        }
        peer.say(&format!(r#"{{"event":"dataset",{fields}}}"#));
    });
    let listener = client.listen_and_prune("t", |question| match question.id {
        1 => Verdict::Relay,
        2 => Verdict::Prune,
        _ => Verdict::RelayWith(question.metadata.as_ref().unwrap().repeat(2)),
    });
    let (mut listener, mut heard) = (listener.unwrap(), Vec::new());
    let consumed = listener.consume(|dataset| {
        heard = dataset.data;
        ControlFlow::Break(())
    });
    drop(script.join().unwrap());
    assert!(consumed.is_ok() && heard == b"hi");
    assert!(matches!(listener.next(), Some(Err(Error::Closed))));
    assert!(listener.next().is_none());
}

#[test]
fn a_timeout_within_an_event_loses_nothing() {
    let (router, client, _peer) = Router::start();
    let script = router.play(|peer| peer.say(OK));
    let mut listener = client.listen("t").unwrap();
    let mut peer = script.join().unwrap();
    write!(peer.0.get_ref(), r#"{{"event":"dataset","topic":"t","#).unwrap();
    listener.set_timeout(Some(Duration::from_millis(10))).unwrap();
    assert!(matches!(listener.next(), Some(Err(Error::Timeout(_)))));
    peer.say(r#""origin":"0000002a","hops":1,"data":"aGk="}"#);
    assert_eq!(listener.next().unwrap().unwrap().data, b"hi");
}
