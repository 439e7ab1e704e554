//! A dataset to flood, and the rules that prune its flood.

use serde::{Deserialize, Serialize};

use crate::{Invalid, MAX_DATA, MAX_METADATA, MAX_TOPIC, bytes};

/// Metres east, north and up, in the mesh's own frame of reference.
pub type Position = [f32; 3];

/// A dataset on its way out. It reaches the whole mesh unless a rule prunes it.
///
/// ```
/// use asnp_client::{Flood, Quadrant};
///
/// let flood = Flood::new("alerts", "bridge closed").hops(4).quadrant(Quadrant::NorthEast);
/// assert_eq!(flood.hops, Some(4));
/// ```
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Flood {
    /// Who is to hear it: 1 to [`MAX_TOPIC`] bytes.
    pub topic: String,
    /// The dataset: up to [`MAX_DATA`] bytes, which arrive whole or not at all.
    #[serde(with = "bytes")]
    pub data: Vec<u8>,
    /// The most links that it may cross.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub hops: Option<u8>,
    /// Where it belongs.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub scope: Option<Scope>,
    /// Whether nodes outside the scope relay it towards the scope.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub carry: bool,
    /// Input to the relays' Prune callbacks: up to [`MAX_METADATA`] bytes.
    #[serde(default, with = "bytes::optional", skip_serializing_if = "Option::is_none")]
    pub metadata: Option<Vec<u8>>,
}

/// The part of space that a flood belongs in.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
#[non_exhaustive]
pub enum Scope {
    /// A ball around the sender.
    Distance {
        /// Its radius in metres.
        radius: f32,
    },
    /// A quarter of the plane, with the sender at its corner.
    Quadrant(Quadrant),
    /// A box.
    Region {
        /// The corner with the least coordinates.
        min: Position,
        /// The corner with the greatest coordinates.
        max: Position,
    },
}

/// A direction from the sender. Each quadrant includes its edges.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Quadrant {
    /// No further west or south.
    #[serde(rename = "ne")]
    NorthEast,
    /// No further east or south.
    #[serde(rename = "nw")]
    NorthWest,
    /// No further west or north.
    #[serde(rename = "se")]
    SouthEast,
    /// No further east or north.
    #[serde(rename = "sw")]
    SouthWest,
}

impl Flood {
    /// A flood of `data` to every listener on `topic`.
    pub fn new(topic: impl Into<String>, data: impl Into<Vec<u8>>) -> Self {
        Self { topic: topic.into(), data: data.into(), ..Self::default() }
    }

    /// Stops after `hops` links.
    #[must_use]
    pub fn hops(self, hops: u8) -> Self {
        Self { hops: Some(hops), ..self }
    }

    /// Stays within `radius` metres of this node. Replaces any other scope.
    #[must_use]
    pub fn distance(self, radius: f32) -> Self {
        Self { scope: Some(Scope::Distance { radius }), ..self }
    }

    /// Stays in one quadrant, seen from this node. Replaces any other scope.
    #[must_use]
    pub fn quadrant(self, quadrant: Quadrant) -> Self {
        Self { scope: Some(Scope::Quadrant(quadrant)), ..self }
    }

    /// Stays in the box from `min` to `max`. Replaces any other scope.
    #[must_use]
    pub fn region(self, min: Position, max: Position) -> Self {
        Self { scope: Some(Scope::Region { min, max }), ..self }
    }

    /// Lets nodes outside the scope relay the flood towards it. They still do not deliver it.
    #[must_use]
    pub fn carry(self) -> Self {
        Self { carry: true, ..self }
    }

    /// Attaches input for the relays' Prune callbacks.
    #[must_use]
    pub fn metadata(self, metadata: impl Into<Vec<u8>>) -> Self {
        Self { metadata: Some(metadata.into()), ..self }
    }

    /// Checks the limits, and that the rules can be met.
    pub fn validate(&self) -> Result<(), Invalid> {
        check_topic(&self.topic)?;
        check_metadata(&self.metadata)?;
        let len = self.data.len();
        Invalid::unless(
            len <= MAX_DATA,
            format_args!("a dataset may have {MAX_DATA} bytes, not {len}: send it in parts"),
        )?;
        Invalid::unless(self.hops != Some(0), format_args!("hops must be from 1 to 255, not 0"))?;
        match self.scope {
            None => Invalid::unless(!self.carry, format_args!("carry needs a distance, quadrant or region")),
            Some(Scope::Quadrant(_)) => Ok(()),
            Some(Scope::Distance { radius }) => Invalid::unless(
                radius.is_finite() && radius >= 0.0,
                format_args!("a distance must be 0 or more metres, not {radius}"),
            ),
            Some(Scope::Region { min, max }) => {
                check_position(min)?;
                check_position(max)?;
                let ordered = min.iter().zip(max).all(|(&min, max)| min <= max);
                Invalid::unless(ordered, format_args!("a region's min must not exceed its max on any axis"))
            }
        }
    }
}

pub(crate) fn check_topic(topic: &str) -> Result<(), Invalid> {
    let len = topic.len();
    let fits = (1..=MAX_TOPIC).contains(&len);
    Invalid::unless(fits, format_args!("a topic must have 1 to {MAX_TOPIC} bytes, not {len}"))
}

pub(crate) fn check_metadata(metadata: &Option<Vec<u8>>) -> Result<(), Invalid> {
    let len = metadata.as_ref().map_or(0, Vec::len);
    Invalid::unless(len <= MAX_METADATA, format_args!("metadata may have {MAX_METADATA} bytes, not {len}"))
}

pub(crate) fn check_position(position: Position) -> Result<(), Invalid> {
    Invalid::unless(position.iter().all(|n| n.is_finite()), format_args!("a position needs finite numbers"))
}
