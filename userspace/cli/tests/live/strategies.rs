//! What single strategies need of the daemon: an address, a battery, a channel, and neighbours of their own kind.

use std::{fs, net::IpAddr, os::unix::net::UnixDatagram, path::Path};

use anyhow::{Context, Result, ensure};
use asnp_client::{BatterySource, Charge};
use asnp_lab::{Flow, Mesh, Process, Router, Signal, TestResult, Topology, ping, uninterrupted, wait_for};
use asnp_wire::{
    Frame, Kind, Message, Messages,
    routing::{Advert, ChannelUse},
};

use crate::support::*;

const BRISK: &str = "
    ring_size = 256
    link = { heartbeat_interval = '100ms', missed_heartbeats = 100, probe_timeout = '1min' }
    link_state.interval = '100ms'";

#[test]
fn a_sarp_joiner_takes_an_address_and_keeps_it_over_a_reload() -> TestResult {
    let plan = Mesh::wired(ASNP, Topology::line(3)).toml(BRISK).flags(&["--routing", "sarp"]).derived_ids();
    let mesh = plan.node_addresses(2, "198.18.0.0".parse()?, "fd00::3".parse()?).build()?;
    let (joiner, socket) = (&mesh[2], mesh.directory().join("notify"));
    let manager = UnixDatagram::bind(&socket)?;
    manager.set_read_timeout(Some(PATIENCE))?;
    let next_notice = || {
        let mut bytes = [0; 256];
        uninterrupted(|| manager.recv(&mut bytes))
            .map(|len| String::from_utf8_lossy(&bytes[..len]).into_owned())
    };
    let mut command = joiner.configured("run");
    let mut process =
        Process::spawn(command.env("NOTIFY_SOCKET", &socket), mesh.directory().join("joiner.log"))?;

    // Alone, it has nobody to take its digits from.
    assert_eq!(next_notice()?, "STATUS=choosing an address in 198.18.0.0/16\n");
    assert_mentions(&joiner.run(&["status"])?, &["none yet: choosing one in 198.18.0.0/16"]);
    assert_eq!(joiner.http_get("/healthz")?.0, 503);
    assert!(!joiner.namespace().ip("address show dev asnp0")?.contains("inet"));

    mesh[0].start()?;
    mesh[1].start()?;
    assert_mentions(&next_notice()?, &["READY=1"]);
    let status = client(joiner)?.status()?;
    let IpAddr::V4(address) = status.addresses[0].addr() else { panic!("{status:?}") };
    assert_eq!((status.joining, status.node_id), (None, format!("{:08x}", address.to_bits())));
    assert_mentions(&process.log(), &[&format!("address={address}/16"), "put it in `addresses`"]);
    ping(&mesh[0], address.into(), PATIENCE)?;

    process.signal(Signal::SIGHUP)?;
    wait_for_metric(joiner, "asnp_reloads_total", &[("result", "ok")], 1)?;
    let reloaded = client(joiner)?.status()?;
    assert_eq!(
        (reloaded.addresses, reloaded.start_time_seconds),
        (status.addresses, status.start_time_seconds)
    );
    Ok(())
}

fn write_battery(class: &Path, percent: u8) -> Result<()> {
    fs::create_dir_all(class.join("BAT0"))?;
    let properties = [("type", "Battery"), ("status", "Discharging"), ("capacity", &percent.to_string())];
    Ok(properties.iter().try_for_each(|(name, value)| fs::write(class.join("BAT0").join(name), value))?)
}

#[test]
fn a_flow_leaves_the_relay_whose_battery_is_lower_by_the_kernel_or_the_socket() -> TestResult {
    let class = tempfile::tempdir()?;
    write_battery(class.path(), 100)?;
    let plan = Mesh::wired(ASNP, Topology::diamond()).toml(BRISK).toml("power_supply = 'off'");
    let plan =
        plan.flags(&["--routing", "link-state"]).node_toml(1, &format!("power_supply = {:?}", class.path()));
    let mesh = linked(plan)?;
    let goes_through = |arm: usize| {
        wait_for_route(&mesh[0], &mesh[3], |route| Some(&*route.next_hops[0].node_id) == mesh[arm].node_id())
    };
    assert_eq!(mesh[2].run(&["battery"])?.trim(), "not read");
    assert_eq!(mesh[2].run(&["battery", "40%"])?.trim(), "40%, says the control socket");
    goes_through(1)?;

    write_battery(class.path(), 10)?;
    goes_through(2)?;
    assert_mentions(&mesh[1].run(&["status"])?, &["10%, says the kernel"]);
    assert_eq!(
        (mesh[1].metric("asnp_battery_charge_ratio", &[])?, metric(&mesh[1], "asnp_on_battery", &[])?),
        (0.1, 1)
    );

    mesh[1].run(&["battery", "mains"])?;
    goes_through(1)?;
    assert_eq!(metric(&mesh[1], "asnp_on_battery", &[])?, 0);

    let mut relay = client(&mesh[1])?;
    assert!(relay.set_battery(Charge::Percent(101.0)).is_err());
    relay.set_battery(Charge::Auto)?;
    let battery = relay.status()?.battery;
    assert_eq!((battery.percent, battery.source), (Some(10.0), BatterySource::Kernel));
    Ok(())
}

fn channel_use(bytes: &[u8]) -> Option<ChannelUse> {
    let frame = Frame::parse(bytes).ok().filter(|frame| frame.header().kind == Kind::CONTROL)?;
    Messages::new(frame.payload()).map_while(Result::ok).find_map(|message| match message {
        Message::Routing(Advert::Channels(uses)) => uses.first().copied(),
        _ => None,
    })
}

#[test]
fn multipath_tells_its_neighbors_of_a_ports_channel_and_load() -> TestResult {
    let plan = Mesh::bridged(ASNP, Topology::line(2)).toml(BRISK).flags(&["--routing", "multipath"]);
    let mesh = linked(plan.node_toml(0, "ports.to1 = { channel = 36, bit_rate = 2000000 }"))?;
    let tap = mesh.tap(0, 1)?;
    let announces = |load: std::ops::Range<f64>| {
        let is_so = |it: ChannelUse| it.channel == 36 && load.contains(&it.own_load.ratio());
        let found = tap.receive_where(PATIENCE, |bytes| channel_use(bytes).is_some_and(is_so))?;
        found.with_context(|| format!("no load of {load:?} was announced"))
    };
    // With their headers, these are a megabit a second.
    let flow = Flow::to(mesh[1].ipv4()).size(1180).start(&mesh[0], &mesh[1])?;
    announces(0.45..0.56)?;
    drop(flow);
    announces(0.0..0.05)?;
    Ok(())
}

#[test]
fn a_neighbor_with_another_strategy_is_reported_until_it_changes() -> TestResult {
    let plan = Mesh::wired(ASNP, Topology::line(2)).toml(BRISK);
    let mesh = linked(plan.node_toml(1, "routing = 'q-routing'"))?;
    let (ours, theirs) = (&mesh[0], &mesh[1]);
    let warnings = |router: &Router| router.log().matches("runs another routing strategy").count();
    wait_for_metric(ours, "asnp_other_routing_neighbors", &[], 1)?;
    assert_mentions(&ours.log(), &["WARN", "theirs=q-routing", "give every node the same `routing`"]);
    assert_mentions(&ours.run(&["status"])?, &["00000002 on to1 runs q-routing", "--routing"]);
    assert_mentions(&ours.run(&["neighbors"])?, &["ROUTING", "q-routing"]);
    assert_eq!(theirs.json(&["neighbors"])?[0]["routing"], "share");
    ping(ours, theirs.ipv4(), PATIENCE)?;

    theirs.stop()?;
    theirs.start()?;
    wait_for_metric(ours, "asnp_neighbor_changes_total", &[("change", "up")], 2)?;
    assert_eq!(warnings(ours), 1);

    fs::write(theirs.config_file(), BRISK)?;
    theirs.signal(Signal::SIGHUP)?;
    wait_for("the report to end", PATIENCE, || {
        let status = client(ours)?.status()?;
        ensure!(status.neighbors == 1 && status.other_routing.is_empty(), "{status:?}");
        Ok(())
    })?;
    Ok(())
}
