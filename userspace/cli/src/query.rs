//! The router's reports as tables.

use std::time::Duration;

use anyhow::Result;
use asnp_client::{Clash, ClashKind, Client, Frames, Gateway, Interface, Neighbor, NextHop, Route, Status};
use asnp_core::config::Routing;
use asnp_router::config::parse_keyword;

use crate::{
    battery,
    output::{self, Format, align, cells, escape, list, table, up_or_down},
};

pub fn status(status: &Status) -> String {
    let Frames { received, forwarded, delivered, originated, dropped, .. } = status.frames;
    let frames = format!(
        "{received} received, {forwarded} forwarded, {delivered} delivered, {originated} originated, \
         {dropped} dropped"
    );
    let problems = status.drops.iter().filter(|drops| !drops.routine && drops.frames != 0);
    let problems = list(problems.map(|drops| format!("{} {}", drops.frames, drops.reason)));
    let choosing = status.joining.map(|subnet| format!("none yet: choosing one in {subnet}"));
    let node = align([
        cells!["Node", status.node_id],
        cells!["Name", status.name],
        cells!["Addresses", choosing.unwrap_or_else(|| list(&status.addresses))],
        cells!["Position", list(status.position.iter().flatten())],
        cells!["Battery", battery::describe(&status.battery)],
        cells!["Version", status.version],
        cells!["Uptime", humantime::format_duration(Duration::from_secs(status.uptime_seconds))],
        cells!["Forwarding", status.forwarding],
        cells!["Routing", status.routing],
        cells!["TUN", format!("{}, MTU {}", status.tun, status.mtu)],
        cells!["Workers", status.workers],
        cells!["Offload", yes_or_no(status.offload)],
        cells!["Keys", keys(status)],
        cells!["Neighbors", status.neighbors],
        cells!["Routes", status.routes],
        cells!["Frames", frames],
        cells!["Problem drops", problems],
    ]);
    let mut parts = vec![node, interfaces(&status.interfaces)];
    let notes: Vec<_> = status.interfaces.iter().filter_map(|port| port_note(port, status.offload)).collect();
    parts.extend((!notes.is_empty()).then(|| notes.join("\n")));
    parts.extend(status.uplink_up.map(|up| {
        align([
            cells!["Uplink", up_or_down(up)],
            cells!["Announced", list(&status.announced)],
            cells!["Withdrawn", list(&status.withdrawn)],
        ])
    }));
    parts.extend(status.clashes.iter().map(clash));
    parts.extend(status.other_routing.iter().map(other_routing));
    parts.join("\n\n")
}

fn keys(status: &Status) -> String {
    if status.keys.is_empty() {
        return "none".into();
    }
    let accepted = status.keys.iter().map(String::as_str).chain((!status.key_required).then_some("none"));
    format!("sends with {}; accepts {}", status.sending_key.as_deref().unwrap_or("none"), list(accepted))
}

fn interfaces(interfaces: &[Interface]) -> String {
    let header = ["INTERFACE", "STATE", "MAC", "MTU", "COST", "QUEUES", "XDP", "ZERO-COPY", "NEIGHBORS"];
    let row = |port: &Interface| {
        cells![
            port.name,
            up_or_down(port.up),
            port.mac,
            port.mtu,
            port.cost,
            port.queues,
            port.xdp_mode.as_deref().unwrap_or_default(),
            yes_or_no(port.zero_copy),
            port.neighbors,
        ]
    };
    table(header, interfaces.iter().map(row))
}

/// What the table of interfaces leaves unexplained about one of them.
fn port_note(port: &Interface, offload: bool) -> Option<String> {
    let name = &port.name;
    if let Some(error) = &port.error {
        return Some(escape(&format!("{name} is closed: {error}")));
    }
    let (mode, why) = port.mode.as_ref().zip(port.why.as_ref())?;
    let radio = if port.radio { " It is taken for a radio." } else { "" };
    let relay = if offload && !port.offload { " The workers relay to it, without offload." } else { "" };
    Some(escape(&format!("{name} is in {mode} mode, since {why}.{radio}{relay}")))
}

pub fn clash(Clash { kind, value, with, .. }: &Clash) -> String {
    let cure = match kind {
        ClashKind::NodeId => ": give one of them another --node-id",
        ClashKind::Address => ": give one of them another --address",
        _ => "",
    };
    escape(&format!("Clash: {with} also has {value}{cure}"))
}

fn other_routing(Neighbor { node_id, interface, routing, .. }: &Neighbor) -> String {
    escape(&format!(
        "Other routing: {node_id} on {interface} runs {routing}: give every node the same --routing"
    ))
}

pub fn neighbors(neighbors: &[Neighbor]) -> String {
    let header =
        ["NODE", "NAME", "INTERFACE", "MAC", "STATE", "RX", "TX", "COST", "HEARD", "ROUTING", "ADDRESSES"];
    let percent = |quality: f64| format!("{:.0}%", quality * 100.0);
    let row = |link: &Neighbor| {
        cells![
            link.node_id,
            link.name,
            link.interface,
            link.mac,
            up_or_down(link.up),
            percent(link.rx_quality),
            percent(link.tx_quality),
            link.cost.map(|cost| format!("{cost:.2}")).unwrap_or_default(),
            format!("{:.1}s", link.last_heard_seconds),
            link.routing,
            list(&link.addresses),
        ]
    };
    table(header, neighbors.iter().map(row))
}

pub fn print_routes(mut client: Client, format: Format) -> Result<()> {
    let all = client.routes()?;
    format.print(&all[..], routes)?;
    if all.is_empty() && !format.json {
        let routing = client.status()?.routing;
        if parse_keyword(&routing).is_ok_and(Routing::is_on_demand) {
            output::note(&format!("With {routing} routing, a node has a route only while it has traffic."));
        }
    }
    Ok(())
}

fn routes(routes: &[Route]) -> String {
    let header = ["NODE", "NAME", "ADDRESSES", "COST", "HOPS", "ACTIVE", "NEXT HOPS"];
    let next_hop = |hop: &NextHop| format!("{} on {} ({:.2})", hop.node_id, hop.interface, hop.cost);
    let row = |route: &Route| {
        cells![
            route.node_id,
            route.name,
            list(&route.addresses),
            format!("{:.2}", route.cost),
            route.hops,
            yes_or_no(route.active),
            list(route.next_hops.iter().map(next_hop)),
        ]
    };
    table(header, routes.iter().map(row))
}

pub fn gateways(gateways: &[Gateway]) -> String {
    let row = |gateway: &Gateway| {
        let state = match (gateway.alive, gateway.selected) {
            (true, true) => "selected",
            (true, false) => "standby",
            (false, _) => "unreachable",
        };
        let cost = gateway.cost.map(|cost| format!("{cost:.2}")).unwrap_or_default();
        cells![gateway.prefix, gateway.node_id, gateway.name, gateway.uplink_cost, cost, state]
    };
    table(["PREFIX", "NODE", "NAME", "UPLINK COST", "PATH COST", "STATE"], gateways.iter().map(row))
}

pub fn yes_or_no(yes: bool) -> &'static str {
    if yes { "yes" } else { "no" }
}
