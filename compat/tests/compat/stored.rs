//! What users stored with the release opens whole: settings, keys and scenarios.

use std::{
    fs,
    os::unix::fs::symlink,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, ensure};
use asnp_lab::{Mesh, Namespace, TestResult, Topology};
use serde_json::Value;

use crate::{
    assert_none,
    release::{
        Release::{self, New, Old},
        json, released_file, text,
    },
    shape::lost_fields,
    tour,
};

/// The keys that have neither a default nor an example in the release.
const UNSHOWN: &str = "long_link.listen = '0.0.0.0:4444'\nports.wlan0.radio = true";

#[test]
fn every_released_key_takes_its_default_and_its_keywords() -> TestResult {
    let checker = Checker::new()?;
    let manual = fs::read_to_string(released_file("docs/configuration.md"))?;
    let mut files = vec![UNSHOWN.to_owned(), sample(&old_key(checker.directory.path())?)?];
    files.extend(manual.split("```toml\n").skip(1).filter_map(|rest| Some(rest.split_once("```")?.0.into())));

    let (mut table, mut defaults) = (String::new(), String::new());
    let mut keywords = Vec::new();
    for line in manual.lines() {
        if let Some(heading) = line.strip_prefix("## ") {
            table = heading.split('`').nth(1).unwrap_or_default().replace("NAME", "wlan0");
            // A rule has no defaults, and the manual's examples show all its keys.
            if table != "[[policy]]" {
                defaults += &format!("{table}\n");
            }
        } else if let ["", key, default, rest @ ..] = &line.split('|').map(str::trim).collect::<Vec<_>>()[..]
            && let (Some(key), Some(default)) = (code(key), code(default))
            && table != "[[policy]]"
        {
            defaults += &format!("{key} = {default}\n");
            if default.starts_with('"') {
                let words = rest.iter().flat_map(|cell| cell.split('`').skip(1).step_by(2));
                keywords.extend(words.map(|word| format!("{table}\n{key} = '{}'", word.trim_matches('"'))));
            }
        }
    }
    assert!(defaults.matches('=').count() > 100, "the manual was misread:\n{defaults}");
    files.push(defaults);
    for file in &files {
        checker.check(Old, file).with_context(|| format!("the release itself refuses:\n{file}"))?;
    }
    let modes = ["braid", "adaptive", "selective", "selective-table", "flood", "anypath"];
    keywords.extend(modes.map(|mode| format!("forwarding = '{mode}'")));
    files.extend(keywords.into_iter().filter(|file| checker.check(Old, file).is_ok()));
    assert!(files.iter().any(|file| file.ends_with("metric = 'delivery'")), "no keywords were found");

    assert_none(files.iter().filter_map(|file| Some(checker.check(New, file).err()?.to_string())).collect());
    Ok(())
}

#[test]
fn an_upgraded_router_makes_the_same_of_the_sample_settings_and_an_old_key_file() -> TestResult {
    let directory = tempfile::tempdir()?;
    let (binary, key) = (directory.path().join("asnp"), old_key(directory.path())?);
    // In the middle of a rotation, and saved by Notepad.
    let keys = format!(
        "\u{feff}{}# next\r\n{}none\r\n",
        fs::read_to_string(&key)?,
        text(&mut Old.command(&["keygen"]))?
    );
    fs::write(&key, keys.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>())?;
    // This host may have neither those CPUs nor that port, and a derived id must not change either.
    let settings = sample(&key)?
        .replace("[ports.wlan0]", "[ports.to1]")
        .replace("cpus =", "#")
        .replace("node_id =", "#");
    let mesh = Mesh::wired(&binary, Topology::line(2)).derived_ids().node_toml(0, &settings).build()?;

    let status = |release: Release| -> Result<Value> {
        symlink(release.binary(), &binary)?;
        mesh[0].start()?;
        let status = mesh[0].json(&["status"])?;
        mesh[0].stop()?;
        fs::remove_file(&binary)?;
        Ok(status)
    };
    let (old, new) = (status(Old)?, status(New)?);
    assert_eq!(old["keys"].as_array().map(Vec::len), Some(2));
    let fields = "node_id name addresses forwarding routing position tun mtu workers offload sending_key keys \
                  key_required interfaces/0/cost";
    assert_none(differences("the status", fields, &old, &new));
    Ok(())
}

#[test]
fn the_released_scenarios_and_a_saved_topology_give_the_same_mesh() -> TestResult {
    let directory = tempfile::tempdir()?;
    let mut files = vec![directory.path().join("saved.json")];
    let mesh = tour::line(&[Old; 3]).start()?;
    fs::write(&files[0], tour::run(Old, &mesh, 0, 2)?["topology --mesh --json"].to_string())?;
    drop(mesh);
    for entry in fs::read_dir(released_file("docs/scenarios"))? {
        files.push(entry?.path());
    }

    let mut faults = Vec::new();
    for file in &files {
        let flag = if file.extension().is_some_and(|it| it == "json") { "--topology" } else { "--movement" };
        let run =
            |release: Release| json(release.command(&["sim", "--json", "--duration=2", flag]).arg(file));
        faults.extend(differences(&file.to_string_lossy(), "nodes links parts sent", &run(Old)?, &run(New)?));
    }
    assert_none(faults);
    Ok(())
}

#[test]
fn the_commands_that_need_no_router_print_every_field() -> TestResult {
    let mut faults = Vec::new();
    let study = "--topology grid:3x3 --duration 10 --seeds 2";
    let studies = ["", "census", "cop", "exfil", "group"].map(|name| format!("sim {name} {study}"));
    for line in studies.iter().map(String::as_str).chain(["number --topology grid:2x2 --subnet 10.0.0.0/16"])
    {
        let run = |release: Release| json(release.command(&[]).args(line.split_whitespace()).arg("--json"));
        faults.extend(lost_fields(line, &run(Old)?, &run(New)?));
    }

    let check = |release: Release| {
        let mesh = Mesh::wired(release.binary(), Topology::line(2)).build()?;
        json(mesh[0].configured("check").arg("--json"))
    };
    faults.extend(lost_fields("check", &check(Old)?, &check(New)?));
    assert_none(faults);
    Ok(())
}

/// Those of `fields` whose values differ.
fn differences(what: &str, fields: &str, old: &Value, new: &Value) -> Vec<String> {
    let compare = |field| {
        let [old, new] = [old, new].map(|json| json.pointer(&format!("/{field}")));
        (old.is_none() || old != new).then(|| format!("{what} has {new:?} for {old:?} in {field}"))
    };
    fields.split_whitespace().filter_map(compare).collect()
}

/// What a table's cell holds, if that is nothing but code.
fn code(cell: &str) -> Option<&str> {
    cell.strip_prefix('`')?.strip_suffix('`').filter(|code| !code.contains('`'))
}

fn old_key(directory: &Path) -> Result<PathBuf> {
    let key = directory.join("mesh.key");
    text(Old.command(&["keygen", "--output"]).arg(&key))?;
    Ok(key)
}

/// The released package's configuration, with every default and example uncommented.
fn sample(key: &Path) -> Result<String> {
    let file = fs::read_to_string(released_file("deploy/asnp.toml"))?;
    let settings = file.lines().filter_map(|line| line.strip_prefix("#   ").or(line.strip_prefix('#')));
    let settings = settings.filter(|line| line.starts_with(|c: char| c == '[' || c.is_ascii_lowercase()));
    Ok(settings.collect::<Vec<_>>().join("\n").replace("/etc/asnp/mesh.key", &key.to_string_lossy()))
}

/// Asks `asnp check` about files, in an empty namespace.
struct Checker {
    namespace: Namespace,
    directory: tempfile::TempDir,
}

impl Checker {
    fn new() -> Result<Self> {
        Ok(Self { namespace: Namespace::new("check")?, directory: tempfile::tempdir()? })
    }

    /// Only the finding about the configuration counts, since the ports are not there.
    fn check(&self, release: Release, settings: &str) -> Result<()> {
        let (file, socket) = (self.directory.path().join("asnp.toml"), self.directory.path().join("sock"));
        fs::write(&file, settings)?;
        let mut check = self.namespace.command(release.binary());
        check.args("check --json --interface eth1 wlan0 --address 198.18.0.1/16 --config".split(' '));
        let report: Value =
            serde_json::from_slice(&check.arg(file).arg("--control").arg(socket).output()?.stdout)?;
        let mut findings = report["findings"].as_array().into_iter().flatten();
        let finding = findings.find(|it| it["check"] == "configuration").context("no finding on it")?;
        ensure!(finding["level"] != "failure", "{}", finding["message"]);
        Ok(())
    }
}
