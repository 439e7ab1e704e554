//! A tour of the commands on a line of routers, which checks that each has its effect across the mesh.

use std::{collections::BTreeMap, fs};

use anyhow::{Context, Result, ensure};
use asnp_lab::{Mesh, MeshBuilder, Process, Router, Topology, ping, wait_for};
use serde_json::Value;

use crate::{
    BRISK, PATIENCE,
    release::{Release, json, text},
};

/// JSON, by the command or the request that gave it.
pub type Answers = BTreeMap<String, Value>;

/// A line of routers of these releases, each with a name and a position, and each a gateway.
pub fn line(releases: &[Release]) -> MeshBuilder {
    let plan = Mesh::wired(Release::New.binary(), Topology::line(releases.len())).toml(BRISK);
    releases.iter().enumerate().fold(plan, |plan, (node, release)| {
        let settings = format!(
            "name = 'n{node}'\nposition = [{}, 0]\norigin = [51.3, 12.4]\nannounce = '198.19.{node}.0/24'",
            node * 100
        );
        plan.node_binary(node, release.binary()).node_toml(node, &settings)
    })
}

/// Runs the commands of a release at `here`, with `there` as the other end.
pub fn run(commands: Release, mesh: &Mesh, here: usize, there: usize) -> Result<Answers> {
    let mut tour = Tour { commands, mesh, here: &mesh[here], there: &mesh[there], answers: Answers::new() };
    ping(tour.here, tour.there.ipv4(), PATIENCE)?;
    tour.flood()?;
    tour.census()?;
    tour.cop()?;
    tour.exfil()?;
    tour.group()?;
    tour.inspect()?;
    Ok(tour.answers)
}

struct Tour<'a> {
    commands: Release,
    mesh: &'a Mesh,
    here: &'a Router,
    there: &'a Router,
    answers: Answers,
}

impl Tour<'_> {
    fn tell(&self, router: &Router, line: &str) -> Result<String> {
        text(&mut self.commands.at(router, line))
    }

    /// Repeats a query until its answer is as expected, and keeps that.
    fn ask(&mut self, line: &str, expected: impl Fn(&Value) -> bool) -> Result<()> {
        let answer = wait_for(&format!("the expected answer to `asnp {line}`"), PATIENCE, || {
            let answer = json(&mut self.commands.at(self.here, line))?;
            ensure!(expected(&answer), "it is {answer}");
            Ok(answer)
        })?;
        self.answers.insert(line.into(), answer);
        Ok(())
    }

    /// Listens `there`, and repeats `send` until its "hello" has been heard.
    fn hear(&mut self, listen: &str, mut send: impl FnMut(&mut Self) -> Result<()>) -> Result<()> {
        let log = self.mesh.directory().join("listener.log");
        fs::write(&log, "")?;
        let listener = Process::spawn(self.commands.at(self.there, listen).arg("--json"), log)?;
        let heard = wait_for(&format!("`asnp {listen}` to hear"), PATIENCE, || {
            send(self)?;
            let log = listener.log();
            let heard = log.lines().find_map(|line| serde_json::from_str::<Value>(line).ok());
            heard.with_context(|| format!("it has printed {log:?}"))
        })?;
        ensure!(heard["text"] == "hello", "`asnp {listen}` heard {heard}");
        self.answers.insert(listen.into(), heard);
        Ok(())
    }

    fn flood(&mut self) -> Result<()> {
        let send = "flood send --topic t --hops 9 --distance 900 --metadata 01 hello";
        self.hear("flood listen --topic t", |tour| tour.tell(tour.here, send).map(drop))
    }

    fn census(&mut self) -> Result<()> {
        let routers = self.mesh.routers();
        routers.iter().try_for_each(|router| self.tell(router, "census set fuel 2").map(drop))?;
        self.ask("census list --json", |values| values.to_string().contains("fuel"))?;
        self.ask("census query fuel --json", |sum| sum["value"] == 2.0 * routers.len() as f64)?;
        self.tell(self.here, "census unset fuel").map(drop)
    }

    fn cop(&mut self) -> Result<()> {
        let nodes = self.mesh.routers().len();
        self.tell(self.there, "position 250,7")?;
        let has_moved = |node: &Value| node["position"][1] == 7.0;
        self.ask("cop --json", |map| items(map).len() == nodes && items(map).iter().any(has_moved))?;
        self.ask("cop --geojson", |map| items(&map["features"]).len() == nodes)?;
        self.ask("cop --watch --count 1 --json", |update| !items(&update["records"]).is_empty())
    }

    fn exfil(&mut self) -> Result<()> {
        self.hear("exfil listen", |tour| {
            tour.ask("exfil send --lifetime 5s --json hello", Value::is_object)?;
            tour.ask("exfil status --json", Value::is_object)
        })
    }

    fn group(&mut self) -> Result<()> {
        let routers = self.mesh.routers();
        let all = |tour: &Self, line| routers.iter().try_for_each(|router| tour.tell(router, line).map(drop));
        all(self, "group join g")?;
        let far = self.there.node_id().context("the lab gives ids")?;
        self.ask("group members g --json", |members| members.to_string().contains(far))?;
        self.hear("group listen g", |tour| tour.ask("group send g --json hello", Value::is_object))?;
        self.ask("group list --json", |groups| items(groups).len() == 1)?;
        self.tell(self.here, "group hibernate g")?;
        self.tell(self.here, "group wake g")?;
        self.tell(self.there, "group leave g")?;
        self.tell(self.here, "group dissolve g").map(drop)
    }

    fn inspect(&mut self) -> Result<()> {
        let nodes = self.mesh.routers().len();
        self.ask("battery 35 --json", |battery| battery["percent"] == 35.0)?;
        self.ask("neighbors --json", |links| links[0]["up"] == true)?;
        self.ask("routes --json", |routes| items(routes).len() == nodes - 1)?;
        self.ask("gateways --json", |gateways| items(gateways).len() == nodes - 1)?;
        self.ask("topology --mesh --json", |graph| items(&graph["links"]).len() == nodes - 1)?;
        self.ask(&format!("trace --json {}", self.there.ipv4()), |trace| trace["outcome"] == "reached")?;
        // Only reasons that have occurred are listed, so cause a drop by a flood that nobody wants.
        self.tell(self.there, "flood send --topic unheard hello")?;
        self.ask("status --json", |status| !items(&status["drops"]).is_empty())?;
        self.ask("top --interval 100ms --count 1 --json", Value::is_object)?;
        for line in
            ["status", "neighbors", "routes", "gateways", "topology --dot", "capture --print --count 1"]
        {
            ensure!(!self.tell(self.here, line)?.is_empty(), "`asnp {line}` printed nothing");
        }
        Ok(())
    }
}

fn items(list: &Value) -> &[Value] {
    list.as_array().map_or(&[], Vec::as_slice)
}
