//! What a router is told when it starts.

use std::net::{Ipv4Addr, Ipv6Addr};

use anyhow::{Context, Result};
use toml::{Table, Value};

#[derive(Clone, Debug)]
pub(super) struct Launch {
    pub node_id: Option<String>,
    pub ipv4: Ipv4Addr,
    pub ipv6: Ipv6Addr,
    pub flags: Vec<String>,
    /// Pieces of the configuration file, of which later ones win.
    pub toml: Vec<String>,
}

impl Launch {
    pub fn new(node: usize) -> Self {
        let number = node as u16 + 1;
        let [high, low] = number.to_be_bytes();
        Self {
            node_id: Some(format!("{number:08x}")),
            ipv4: Ipv4Addr::new(198, 18, high, low),
            ipv6: Ipv6Addr::new(0xFD00, 0, 0, 0, 0, 0, 0, number),
            flags: Vec::new(),
            toml: Vec::new(),
        }
    }

    /// The flags of `asnp run`, but for `--config`.
    pub fn arguments(&self, interfaces: &[String]) -> Vec<String> {
        let interfaces = interfaces.iter().map(|name| ("--interface", name.clone()));
        let addresses = [format!("{}/16", self.ipv4), format!("{}/64", self.ipv6)];
        interfaces
            .chain(addresses.map(|address| ("--address", address)))
            .chain(self.node_id.clone().map(|id| ("--node-id", id)))
            .flat_map(|(flag, value)| [flag.into(), value])
            .chain(self.flags.iter().cloned())
            .collect()
    }

    /// The configuration file, if there is to be one.
    pub fn config(&self) -> Result<Option<String>> {
        // A single piece goes through untouched, so that the router can be shown bad TOML.
        if self.toml.len() <= 1 {
            return Ok(self.toml.first().cloned());
        }
        let mut merged = Table::new();
        for piece in &self.toml {
            merge(&mut merged, piece.parse().context("cannot merge text that is not TOML")?);
        }
        Ok(Some(merged.to_string()))
    }
}

fn merge(base: &mut Table, overlay: Table) {
    for (key, value) in overlay {
        match (base.get_mut(&key), value) {
            (Some(Value::Table(base)), Value::Table(overlay)) => merge(base, overlay),
            (_, value) => drop(base.insert(key, value)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn later_toml_overrides_single_keys() {
        let toml = vec!["[link]\na = 1\nb = 2".into(), "top = true\n[link]\nb = 3".into()];
        let merged: Table = Launch { toml, ..Launch::new(0) }.config().unwrap().unwrap().parse().unwrap();
        assert_eq!(merged, "top = true\nlink = { a = 1, b = 3 }".parse().unwrap());
    }

    #[test]
    fn a_node_is_numbered_from_one_in_its_id_and_addresses() {
        assert_eq!(
            Launch::new(299).arguments(&["to7".into()]).join(" "),
            "--interface to7 --address 198.18.1.44/16 --address fd00::12c/64 --node-id 0000012c"
        );
    }
}
