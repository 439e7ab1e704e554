//! `asnp demo`: a tour of a live mesh.

mod host;
mod path;
mod relay;
mod screen;
mod site;

use std::{
    path::Path,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use host::Interrupt;
use screen::{Screen, label};
pub use site::Site;

use crate::{Flow, Mesh, MeshBuilder, Topology, ping, transfer};

const SIDE: usize = 3;
const SOURCE: usize = 0;
const DESTINATION: usize = SIDE * SIDE - 1;
const TCP_BYTES: u64 = 30_000_000;
const FLOW_RATE: u32 = 100;
/// How long any one wait may take before the demo has failed.
const PATIENCE: Duration = Duration::from_secs(15);
/// A small box, which runs all nine routers itself, may manage only a few Mbit/s.
const TCP_PATIENCE: Duration = Duration::from_secs(60);

/// Runs nine copies of `binary`, sends traffic across them, cuts a link and shows the repair.
///
/// With `keep`, the mesh then stays up until Ctrl-C. It is removed however the demo ends.
pub fn run(binary: &Path, keep: bool) -> Result<()> {
    run_with(binary, keep, |plan| plan)
}

/// Like [`run`], and `adapt` changes the plan of the 3×3 grid first.
pub fn run_with(binary: &Path, keep: bool, adapt: impl FnOnce(MeshBuilder) -> MeshBuilder) -> Result<()> {
    host::check()?;
    let interrupt = Interrupt::catch()?;
    let mut screen = Screen::new();
    screen.step(&format!("Starting {} routers, each in its own network namespace", SIDE * SIDE))?;
    let named = |plan: MeshBuilder, node| plan.node_flags(node, &[&format!("--name=router-{}", node + 1)]);
    let mesh =
        adapt((0..SIDE * SIDE).fold(Mesh::bridged(binary, Topology::grid(SIDE, SIDE)), named)).build()?;
    Demo { mesh, screen, interrupt, ends: (SOURCE, DESTINATION) }.show(binary, keep, Demo::tour)
}

struct Demo {
    mesh: Mesh,
    screen: Screen,
    interrupt: Interrupt,
    /// The router that a kept mesh is explored from, and one that is far from it.
    ends: (usize, usize),
}

impl Demo {
    fn show(mut self, binary: &Path, keep: bool, tour: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        if let Err(error) = tour(&mut self) {
            self.interrupt.check()?;
            eprint!("\n{}", self.mesh.log_tails());
            return Err(error.context("the demo failed"));
        }
        if keep {
            let page = relay::Relay::open(&self.mesh[self.ends.0])?;
            self.screen.step(&format!("See the live mesh in a browser, at {}", page.url()))?;
            self.offer(binary)?;
            self.interrupt.wait();
        }
        self.finish()
    }

    fn tour(&mut self) -> Result<()> {
        for step in [Self::start_and_ping, Self::send_tcp, Self::cut_and_heal, Self::show_metrics] {
            self.interrupt.check()?;
            step(self)?;
        }
        Ok(())
    }

    fn start_and_ping(&mut self) -> Result<()> {
        let Self { mesh, screen, interrupt, .. } = self;
        screen.grid(&[], None)?;
        let start = Instant::now();
        mesh.start()?;
        screen.fact("up after", &screen::time(start.elapsed()))?;
        let metrics = mesh[SOURCE].metrics()?;
        let port = metrics.samples("asnp_interface_info").next();
        let mode = port.and_then(|port| port.labels.get("xdp_mode"));
        screen.fact("XDP mode", mode.context("the metrics name no XDP mode")?)?;

        screen.step(&format!("Pinging {} from {}", label(DESTINATION), label(SOURCE)))?;
        let ping = |address| {
            interrupt
                .retry("an answer to ping", PATIENCE, || ping(&mesh[SOURCE], address, Duration::from_secs(1)))
        };
        ping(mesh[DESTINATION].ipv4())?;
        screen.fact(
            "first answer",
            &format!("{} after the routers were started", screen::time(start.elapsed())),
        )?;
        for address in [mesh[DESTINATION].ipv4(), mesh[DESTINATION].ipv6()] {
            let round_trip = screen::time(ping(address)?.round_trip);
            screen.fact(&address.to_string(), &format!("round trip {round_trip}"))?;
        }
        Ok(())
    }

    fn send_tcp(&mut self) -> Result<()> {
        let Self { mesh, screen, interrupt, .. } = self;
        let (from, to) = (&mesh[SOURCE], &mesh[DESTINATION]);
        screen.step(&format!("Sending {} MB over TCP", TCP_BYTES / 1_000_000))?;
        for address in [to.ipv4(), to.ipv6()] {
            interrupt.check()?;
            let sent = transfer(from, to, address, TCP_BYTES, TCP_PATIENCE)?;
            let (time, speed) = (screen::time(sent.elapsed), sent.megabits_per_second());
            screen.fact(&address.to_string(), &format!("intact after {time}, {speed:.0} Mbit/s"))?;
        }
        Ok(())
    }

    fn cut_and_heal(&mut self) -> Result<()> {
        let Self { mesh, screen, interrupt, .. } = self;
        let (from, to) = (&mesh[SOURCE], &mesh[DESTINATION]);
        screen.step(&format!("Cutting a link under a flow of {FLOW_RATE} packets a second"))?;
        let flow = Flow::to(to.ipv4()).rate(FLOW_RATE).start(from, to)?;
        let trace = |what| interrupt.retry(what, PATIENCE, || path::trace(mesh, &flow, SOURCE, DESTINATION));

        let before = trace("the flow to take a route")?;
        screen.fact("route", &screen::route(&before))?;
        screen.grid(&before, None)?;
        // A link between two relays, so that neither end of the flow can see it.
        let (a, b) = (before[1], before[2]);
        mesh.cut(a, b)?;
        screen
            .fact("cut", &format!("{}-{} drops every frame, and its carrier stays up", label(a), label(b)))?;

        let after = trace("the route to heal")?;
        screen.fact("new route", &screen::route(&after))?;
        screen.grid(&after, Some((a, b)))?;
        let report = flow.finish();
        screen.fact(
            "outage",
            &format!("{}, the longest gap between packets", screen::time(report.longest_gap)),
        )?;
        let (sent, lost, duplicated) = (report.sent, report.lost, report.duplicated);
        screen.fact("packets", &format!("{sent} sent, {lost} lost, {duplicated} duplicated"))?;
        ensure!(duplicated == 0 && report.corrupt == 0, "the flow was damaged: {report:?}");
        mesh.heal(a, b)
    }

    fn show_metrics(&mut self) -> Result<()> {
        self.screen.step("Reading each router's /metrics")?;
        self.screen.row("router", &["neighbours", "received", "forwarded", "delivered", "dropped"])?;
        for (node, router) in self.mesh.routers().iter().enumerate() {
            let metrics = router.metrics()?;
            let sum = |name| metrics.sum(name, &[]).map(|sum| sum.to_string());
            let cells = [
                sum("asnp_neighbors")?,
                sum("asnp_frames_received_total")?,
                sum("asnp_frames_forwarded_total")?,
                sum("asnp_frames_delivered_total")?,
                sum("asnp_frames_dropped_total")?,
            ];
            self.screen.row(&label(node), &cells)?;
        }
        Ok(())
    }

    fn offer(&mut self, binary: &Path) -> Result<()> {
        let Self { mesh, screen, ends, .. } = self;
        let (near, far) = (&mesh[ends.0], mesh[ends.1].ipv4());
        screen.step("The mesh stays up until Ctrl-C. In another terminal, as root:")?;
        let (asnp, socket) = (screen::quote(binary), screen::quote(&near.control_socket()));
        let inside = format!("ip netns exec {}", near.namespace().name());
        screen.line(&format!("export ASNP_CONTROL={socket}"))?;
        for query in ["status", "neighbors", "routes"] {
            screen.line(&format!("{asnp} {query}"))?;
        }
        screen.line(&format!("{inside} ping {far}"))?;
        screen.line(&format!("{inside} curl -s http://127.0.0.1:9464/metrics"))?;
        screen.line(&format!("{inside} ip link set {} down", near.interfaces()[0]))?;
        screen.line("")?;
        screen.line(&format!("Every router's socket and log is in {}.", screen::quote(mesh.directory())))
    }

    fn finish(self) -> Result<()> {
        let Self { mesh, mut screen, .. } = self;
        screen.step("Cleaning up")?;
        for (node, status) in mesh.stop()?.into_iter().enumerate() {
            ensure!(status.success(), "router {} ended with {status}:\n{}", label(node), mesh.log_tails());
        }
        drop(mesh);
        screen.line("The routers have stopped and their namespaces are gone.")
    }
}
