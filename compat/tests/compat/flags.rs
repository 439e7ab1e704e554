//! Every command line that the release accepts is still accepted.
//!
//! A line is tried by adding `--help`, which ends the program after it has parsed the rest. So a spelling that
//! has become a hidden alias passes.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Result, ensure};
use asnp_lab::TestResult;

use crate::{
    assert_none,
    release::{Release, text},
};

/// Commands that the help does not list.
const HIDDEN: [&str; 2] = ["manual", "neighbours"];

/// At least one value for each flag whose keywords are not shown.
const VALUES: [&str; 18] = [
    "true",
    "false",
    "0",
    "1",
    "64",
    "1400",
    "0.5",
    "2s",
    "2M",
    "1,2",
    "1-2",
    "9x9",
    "1:1",
    "1,2@3",
    "1@3",
    "a=1",
    "fd00::1/64",
    "[::1]:9",
];

/// A value that only a flag for free text accepts.
const NONSENSE: &str = "?";

#[test]
fn every_released_command_flag_keyword_and_example_is_accepted() -> TestResult {
    let mut lines = Lines::default();
    lines.explore(&[])?;
    HIDDEN.iter().try_for_each(|command| lines.explore(&[command.to_string()]))?;
    for expected in ["run -i ?", "run --xdp-mode generic", "run --offload=false", "flood send --quadrant ne"]
    {
        assert!(lines.all.contains(&words(expected)), "the help was misread: `{expected}` was not found");
    }

    let refusals = lines.all.iter().filter_map(|line| {
        let refusal = parse(Release::New, line).err()?.to_string();
        Some(format!("asnp {}: {}", line.join(" "), refusal.lines().next().unwrap_or_default()))
    });
    assert_none(refusals.collect());
    Ok(())
}

fn parse(release: Release, line: &[String]) -> Result<()> {
    let output = release.command(&[]).args(line).arg("--help").output()?;
    ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    Ok(())
}

fn words(text: &str) -> Vec<String> {
    text.split_whitespace().map(String::from).collect()
}

/// Command lines that the release accepts.
#[derive(Default)]
struct Lines {
    all: BTreeSet<Vec<String>>,
    /// The values of each flag, by its help. Many commands share flags, and the search is slow.
    values: BTreeMap<String, Vec<String>>,
}

impl Lines {
    fn explore(&mut self, command: &[String]) -> Result<()> {
        let help = text(Release::Old.command(&[]).args(command).arg("-h"))?;
        self.all.insert(command.into());
        for flag in Flag::all_in(&help) {
            self.add_flag(command, &flag)?;
        }
        for example in section(&help, "Examples:") {
            let words = shlex::split(example).unwrap_or_default();
            let arguments = words.into_iter().skip_while(|word| word != "asnp").skip(1);
            self.all.insert(arguments.take_while(|word| !["|", ">", ">>"].contains(&&**word)).collect());
        }
        let names = section(&help, "Commands:").filter_map(|line| line.strip_prefix("  ")?.split(' ').next());
        for name in names.filter(|&name| !name.is_empty() && name != "help") {
            self.explore(&[command, &[name.into()]].concat())?;
        }
        Ok(())
    }

    fn add_flag(&mut self, command: &[String], flag: &Flag) -> Result<()> {
        let line = |name: &str, values: &[&str]| [command, &flag.spell(name, values)].concat();
        let attempt = |value: &str| parse(Release::Old, &line(flag.long(), &vec![value; flag.count()]));
        let values = self.values.entry(format!("{} {}", flag.usage, flag.help)).or_insert_with(|| {
            let Err(refusal) = attempt(NONSENSE) else { return vec![NONSENSE.into()] };
            // The keywords are among the words of the refusal and of the help.
            let prose = format!("{refusal} {}", flag.help);
            let keywords = prose.split(|c: char| !c.is_ascii_lowercase() && c != '-');
            let keywords = keywords.filter(|word| word.starts_with(|c: char| c.is_ascii_lowercase()));
            let candidates: BTreeSet<_> = keywords.chain(VALUES).collect();
            candidates.into_iter().filter(|value| attempt(value).is_ok()).map(String::from).collect()
        });
        ensure!(!values.is_empty(), "`{}` of {command:?} takes none of VALUES: add one", flag.usage);

        for name in &flag.names {
            self.all.extend(values.iter().map(|value| line(name, &vec![&**value; flag.count()])));
            if flag.usage.contains('[') && parse(Release::Old, &line(name, &[])).is_ok() {
                self.all.insert(line(name, &[]));
            }
            if flag.usage.ends_with("...") {
                self.all.insert(line(name, &[&values[0], &values[0]]));
            }
        }
        Ok(())
    }
}

/// The lines under a heading of the help.
fn section<'a>(help: &'a str, heading: &'a str) -> impl Iterator<Item = &'a str> {
    help.lines().skip_while(move |line| *line != heading).skip(1).take_while(|line| !line.is_empty())
}

/// A flag as the help shows it.
struct Flag {
    /// Its short form, if it has one, and its long form.
    names: Vec<String>,
    /// As in `-i, --interface <IF>...`.
    usage: String,
    help: String,
}

impl Flag {
    fn all_in(help: &str) -> Vec<Self> {
        let mut flags = Vec::<Self>::new();
        for line in help.lines() {
            if line.starts_with("  -") || line.starts_with("      --") {
                let (usage, help) = line.trim().split_once("  ").unwrap_or((line.trim(), ""));
                let names = usage.split([' ', ',', '[']).filter(|word| word.starts_with('-'));
                let names = names.map(String::from).collect();
                flags.push(Self { names, usage: usage.into(), help: help.trim().into() });
            } else if let (Some(flag), true) = (flags.last_mut(), line.starts_with("        ")) {
                flag.help = format!("{} {}", flag.help, line.trim());
            }
        }
        flags
    }

    fn long(&self) -> &str {
        &self.names[self.names.len() - 1]
    }

    /// How many values it takes.
    fn count(&self) -> usize {
        self.usage.matches('<').count()
    }

    fn spell(&self, name: &str, values: &[&str]) -> Vec<String> {
        match values {
            [value] if self.usage.contains("[=") => vec![format!("{name}={value}")],
            _ => [&[name], values].concat().into_iter().map(String::from).collect(),
        }
    }
}
