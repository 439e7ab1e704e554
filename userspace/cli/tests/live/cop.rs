//! The Common Operating Picture, and positions from a stand-in for gpsd.

use std::{
    io::{BufRead, BufReader, Write},
    net::{TcpListener, TcpStream},
    time::Duration,
};

use anyhow::{Context, Result, ensure};
use asnp_client::{Flood, MapQuery, MapRecord};
use asnp_lab::{Mesh, Router, TestResult, Topology, wait_for, wait_until};
use serde_json::{Value, json};

use crate::support::*;

const SMALL: &str = "ring_size = 256";

/// Waits until the map of `observer` has a record of `node` that is `wanted`.
fn wait_for_record(
    observer: &Router,
    node: &Router,
    wanted: impl Fn(&MapRecord) -> bool,
) -> Result<MapRecord> {
    wait_for("a record", PATIENCE, || {
        let map = client(observer)?.map(MapQuery::default())?;
        let record = map.iter().find(|record| Some(&*record.node_id) == node.node_id() && wanted(record));
        record.cloned().with_context(|| format!("the map is {map:?}"))
    })
}

#[test]
fn sixteen_routers_with_a_key_know_every_position_within_fifteen_seconds() -> TestResult {
    let keys = tempfile::tempdir()?;
    let key = keys.path().join("mesh.key").display().to_string();
    let place = |node: usize| [(node % 4 * 100) as f32, (node / 4 * 100) as f32, 0.0];
    let plan = Mesh::radio(ASNP, Topology::grid(4, 4)).toml(SMALL).flags(&["--key-file", &key]);
    let mesh =
        (0..16).fold(plan, |plan, it| plan.node_toml(it, &format!("position = {:?}", place(it)))).build()?;
    mesh[0].run(&["keygen", "--output", &key])?;
    mesh.start()?;
    wait_for("every map", Duration::from_secs(15), || {
        mesh.routers().iter().try_for_each(|router| {
            let mut map = client(router)?.map(MapQuery::default())?;
            ensure!(Some(&*map[0].node_id) == router.node_id() && map[0].hops == 0, "{map:?}");
            map.sort_by(|a, b| a.node_id.cmp(&b.node_id));
            ensure!(map.iter().map(|it| it.position).eq((0..16).map(place).map(Some)), "{map:?}");
            Ok(())
        })
    })?;
    let printed = mesh[0].json(&["cop"])?;
    assert_eq!((printed.as_array().map(Vec::len), &printed[15]["position"]), (Some(16), &json!(place(15))));
    assert!(printed[15]["hops"].as_u64() >= Some(6) && printed[15]["age_seconds"].as_f64() > Some(0.0));
    assert_eq!(metric(&mesh[0], "asnp_cop_nodes", &[])?, 16);
    Ok(exactly_once(&mesh[0], &mesh[15], mesh[15].ipv4(), 50)?)
}

#[test]
fn a_silent_mesh_wakes_for_one_position_and_watchers_see_it_come_and_go() -> TestResult {
    let plan = Mesh::wired(ASNP, Topology::line(3)).toml(SMALL).node_flags(2, &["--name", "far"]);
    let mesh = linked(plan.toml("cop = { interval = '100ms', expiry = '2s' }"))?;
    exactly_once(&mesh[0], &mesh[2], mesh[2].ipv4(), 100)?;
    for router in mesh.routers() {
        assert_eq!(metric(router, "asnp_cop_transmitted_bytes_total", &[])?, 0);
    }
    let alone = mesh[0].json(&["cop"])?;
    assert_eq!((alone.as_array().map(Vec::len), &alone[0]["position"]), (Some(1), &Value::Null));

    let mut updates = client(&mesh[0])?.watch_map()?;
    updates.set_timeout(Some(PATIENCE))?;
    let mut updates = updates.map_while(Result::ok).take(2000);
    mesh[2].run(&["position", "0.1,-40"])?;
    let far = updates.by_ref().flat_map(|update| update.records).find(|record| record.position.is_some());
    assert_eq!(far.map(|it| (it.position, it.hops)), Some((Some([0.1, -40.0, 0.0]), 2)));
    wait_for_record(&mesh[0], &mesh[1], |record| record.position.is_none())?;
    assert_mentions(&mesh[0].run(&["cop"])?, &["AGE", "far", "0.1, -40, 0"]);
    assert_mentions(&mesh[2].run(&["cop", "--watch", "--count", "30"])?, &["far at 0.1, -40, 0 metres"]);
    assert!(mesh[0].json(&["cop", "--watch", "--count", "1"])?["records"].is_array());

    let output = mesh[0].command(&["cop", "--geojson"]).output()?;
    assert_mentions(str::from_utf8(&output.stderr)?, &["1 of 3 nodes have only metres", "--origin"]);
    let features = serde_json::from_slice::<Value>(&output.stdout)?["features"].take();
    assert_eq!([1, 2].map(|it| &features[it]["properties"]["unlocated"]), ["no-position", "only-meters"]);
    assert_eq!(features[2].get("geometry"), Some(&Value::Null));
    assert_eq!(features[2]["properties"]["position"][0], 0.1);

    mesh[2].kill()?;
    wait_for("one node to fall silent", PATIENCE, || {
        let [fresh, stale] =
            ["--updated-within", "--not-updated-within"].map(|it| mesh[0].json(&["cop", it, "1"]));
        let (fresh, stale) = (fresh?, stale?);
        ensure!(fresh.as_array().map(Vec::len) == Some(2) && stale[0]["node_id"] == "00000003", "{stale}");
        Ok(())
    })?;
    assert!(updates.any(|update| update.gone == ["00000003"]));
    Ok(())
}

/// Takes the router's next connection, and greets it as gpsd does.
fn accept(listener: &TcpListener) -> Result<TcpStream> {
    let (mut stream, _) = wait_for("the router to connect", PATIENCE, || Ok(listener.accept()?))?;
    stream.set_read_timeout(Some(PATIENCE))?;
    stream.write_all(
        b"{\"class\":\"VERSION\",\"release\":\"3.22\",\"proto_major\":3,\"proto_minor\":14}\r\n",
    )?;
    let mut request = String::new();
    BufReader::new(&stream).read_line(&mut request)?;
    ensure!(request == "?WATCH={\"enable\":true,\"json\":true};\n", "{request}");
    Ok(stream)
}

fn tpv(second: u32, mode: u8, lat: f64, lon: f64) -> String {
    let time = format!("2026-01-01T00:00:{second:02}.000Z");
    format!(
        "{}\r\n",
        json!({"class": "TPV", "mode": mode, "time": time, "lat": lat, "lon": lon, "altHAE": 130.5})
    )
}

#[test]
fn fixes_from_gpsd_reach_maps_and_scopes_and_lapse_when_they_stop() -> TestResult {
    const ADDRESS: &str = "127.0.0.1:12947";
    let plan = Mesh::wired(ASNP, Topology::line(2)).toml(SMALL).flags(&["--origin", "45,-0.001,100"]);
    let mesh = linked(plan.node_flags(0, &["--gpsd", ADDRESS]).node_flags(1, &["--position", "0,0"]))?;
    let (rover, base) = (&mesh[0], &mesh[1]);
    wait_until("the complaint", PATIENCE, || rover.log().contains("cannot read gpsd"))?;
    let listener = rover.namespace().enter(|| Ok(TcpListener::bind(ADDRESS)?))?;
    listener.set_nonblocking(true)?;

    let mut gpsd = accept(&listener)?;
    let long = format!("{}{}", " ".repeat(100_000), tpv(0, 3, 1.0, 1.0));
    let harmless =
        ["{\"class\":\"SKY\",\"mode\":\"x\"}\n", &tpv(1, 1, 2.0, 2.0), "{\"class\":\"TPV\",\"mode\":3}\n"];
    let bad = ["$GPGGA,\u{0}\n", "[]\n", "{\"class\":\"TPV\",\"lat\":\"x\"}\n", &tpv(2, 3, 91.0, 0.0), &long];
    gpsd.write_all([harmless.concat(), bad.concat()].concat().as_bytes())?;
    wait_for_metric(rover, "asnp_gpsd_bad_lines_total", &[], 5)?;
    assert_eq!((metric(rover, "asnp_gpsd_connected", &[])?, client(rover)?.status()?.position), (1, None));

    // Half a line must not outlive its connection.
    gpsd.write_all(b"{\"class\":")?;
    drop(gpsd);
    let mut gpsd = accept(&listener)?;
    let fix = tpv(3, 3, 45.001, 0.001);
    fix.as_bytes().chunks(7).try_for_each(|piece| gpsd.write_all(piece))?;
    let record = wait_for_record(base, rover, |record| record.latitude == Some(45.001))?;
    // At 45° a degree of longitude is 78,847 m, and one of latitude 111,132 m.
    let meters = record.position.map(|all| all.map(|meters| (meters * 10.0).round()));
    assert_eq!(meters, Some([1577.0, 1111.0, 305.0]));
    let collection: Value = serde_json::from_str(&base.run(&["cop", "--geojson"])?)?;
    let point = |coordinates| json!({"type": "Point", "coordinates": coordinates});
    assert_eq!(collection["features"][0]["geometry"], point([-0.001, 45.0, 100.0]));
    assert_eq!(collection["features"][1]["geometry"], point([0.001, 45.001, 130.5]));

    let mut listening = client(rover)?.listen("t")?;
    listening.set_timeout(Some(PATIENCE))?;
    gpsd.write_all(tpv(4, 3, 45.001, 0.001).as_bytes())?;
    wait_for_metric(rover, "asnp_gpsd_fix", &[], 1)?;
    client(base)?.flood(Flood::new("t", "short").distance(190.0))?;
    client(base)?.flood(Flood::new("t", "long").distance(200.0))?;
    assert_eq!(listening.next().context("the listener ended")??.data, b"long");

    // A receiver that repeats itself is stuck.
    wait_for("the fix to lapse", PATIENCE, || {
        gpsd.write_all(tpv(4, 3, 45.001, 0.001).as_bytes())?;
        ensure!(client(rover)?.status()?.position.is_none());
        Ok(())
    })?;
    wait_for_record(base, rover, |record| record.latitude.is_none())?;
    rover.run(&["position", "5,5"])?;
    wait_for_record(base, rover, |record| record.position == Some([5.0, 5.0, 0.0]))?;
    gpsd.write_all(tpv(5, 2, 45.0, -0.001).as_bytes())?;
    let record = wait_for_record(base, rover, |record| record.position == Some([0.0; 3]))?;
    assert_eq!((record.altitude, metric(rover, "asnp_gpsd_bad_lines_total", &[])?), (None, 5));
    Ok(())
}
