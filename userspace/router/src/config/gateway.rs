//! The settings of a node that announces prefixes.

use std::{net::IpAddr, time::Duration};

use asnp_core::{
    config::DefaultRoute,
    gateways::{MAX_ANNOUNCED, is_routable},
};
use serde::{Deserialize, Serialize};

use super::{Config, Invalid, validate::check_device_name};

const MAX_TARGETS: usize = 8;
/// The most prefixes in each of the import filter's lists.
const MAX_FILTER: usize = 256;

/// The health check of a gateway's uplink.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Uplink {
    /// The addresses to ping. The uplink works while any of them answers.
    pub check: Vec<IpAddr>,
    /// The interface that the pings must use.
    pub interface: Option<String>,
    /// Time between rounds of pings.
    #[serde(with = "humantime_serde")]
    pub interval: Duration,
    /// Unanswered rounds in a row after which the prefixes are withdrawn.
    pub misses: u8,
}

impl Default for Uplink {
    fn default() -> Self {
        Self { check: Vec::new(), interface: None, interval: Duration::from_secs(1), misses: 3 }
    }
}

impl Config {
    pub(super) fn check_announce(&self) -> Result<(), Invalid> {
        let require = |holds, expected: &str| Invalid::unless(holds, "announce", expected);
        let all = &self.announce;
        require(all.len() <= MAX_ANNOUNCED, &format!("at most {MAX_ANNOUNCED} prefixes, not {}", all.len()))?;
        for (index, prefix) in all.iter().enumerate() {
            let network = prefix.trunc();
            let in_mesh = self.addresses.iter().any(|subnet| subnet.contains(prefix));
            require(*prefix == network, &format!("prefixes without host bits: {network}, not {prefix}"))?;
            require(is_routable(prefix), &format!("prefixes that can be routed to, not {prefix}"))?;
            require(!in_mesh, &format!("outside the mesh's own subnets, which {prefix} is not"))?;
            require(!all[..index].contains(prefix), &format!("distinct, but {prefix} is there twice"))?;
            require(self.link.heartbeats, "empty while `link.heartbeats` is false")?;
            // The node would send what others give it back into the mesh.
            require(
                prefix.prefix_len() > 0 || self.import.default_route != DefaultRoute::Prefer,
                "without a default route while `import.default_route` is \"prefer\"",
            )?;
        }
        Ok(())
    }

    pub(super) fn check_uplink(&self) -> Result<(), Invalid> {
        let Uplink { check, interface, interval, misses } = &self.uplink;
        let require = |holds, expected: &str| Invalid::unless(holds, "uplink.check", expected);
        require(check.len() <= MAX_TARGETS, &format!("at most {MAX_TARGETS} addresses"))?;
        for target in check {
            let in_mesh = self.addresses.iter().any(|subnet| subnet.contains(target));
            let special = target.is_unspecified() || target.is_multicast() || target.is_loopback();
            require(!special && !in_mesh, &format!("addresses of hosts beyond the uplink, not {target}"))?;
            let link_local = matches!(target, IpAddr::V6(v6) if v6.is_unicast_link_local());
            require(
                !link_local || interface.is_some(),
                &format!("given with `interface` to reach {target}"),
            )?;
        }
        if let Some(name) = interface {
            check_device_name("uplink.interface", name)?;
            Invalid::unless(*name != self.tun, "uplink.interface", "other than the router's own TUN device")?;
        }
        let (least, most) = (Duration::from_millis(50), Duration::from_secs(60));
        Invalid::unless_within("uplink.interval", *interval, least, most)?;
        Invalid::unless_within("uplink.misses", *misses, 1, 100)
    }

    pub(super) fn check_import(&self) -> Result<(), Invalid> {
        let lists = [("import.allow", &self.import.allow), ("import.deny", &self.import.deny)];
        lists.into_iter().try_for_each(|(key, list)| {
            Invalid::unless(list.len() <= MAX_FILTER, key, &format!("at most {MAX_FILTER} prefixes"))
        })
    }
}
