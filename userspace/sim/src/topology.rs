//! Who can hear whom.

use asnp_wire::Position;
use rand::{RngExt, SeedableRng};

use crate::Random;

/// Metres between neighbours on a grid.
const SPACING: f32 = 100.0;

/// Stations, numbered from zero, and the links between them.
#[derive(Clone, Debug, PartialEq)]
pub struct Topology {
    /// Where each station is, if it knows.
    pub positions: Vec<Option<Position>>,
    /// The two ends of each link.
    pub links: Vec<(usize, usize)>,
}

impl Topology {
    /// Stations without positions.
    pub fn new(stations: usize, links: impl IntoIterator<Item = (usize, usize)>) -> Self {
        Self { positions: vec![None; stations], links: links.into_iter().collect() }
    }

    /// A grid of one row.
    pub fn line(stations: usize) -> Self {
        Self::grid(stations, 1)
    }

    /// Rows from the south-west corner, 100 m apart. Each station hears the four nearest.
    pub fn grid(width: usize, height: usize) -> Self {
        let all = 0..width * height;
        let place = |i| Position { x: (i % width) as f32 * SPACING, y: (i / width) as f32 * SPACING, z: 0.0 };
        let eastward = all.clone().filter(|i| (i + 1) % width != 0).map(|i| (i, i + 1));
        let northward = all.clone().skip(width).map(|i| (i - width, i));
        Self { positions: all.map(place).map(Some).collect(), links: eastward.chain(northward).collect() }
    }

    /// A tree in which each station hangs from a random earlier one.
    pub fn random_tree(stations: usize, seed: u64) -> Self {
        let mut random = Random::seed_from_u64(seed);
        Self::new(stations, (1..stations).map(|i| (random.random_range(0..i), i)))
    }

    /// Stations strewn over a square kilometre, with the range that gives this mean `degree`.
    pub fn random_geometric(stations: usize, degree: usize, seed: u64) -> Self {
        let mut random = Random::seed_from_u64(seed);
        let mut metres = || random.random_range(0.0..1000.0);
        let places: Vec<_> = (0..stations).map(|_| Position { x: metres(), y: metres(), z: 0.0 }).collect();
        let length = |&(a, b): &(usize, usize)| {
            let (x, y) = (places[a].x - places[b].x, places[a].y - places[b].y);
            x * x + y * y
        };
        let mut links: Vec<_> = (0..stations).flat_map(|b| (0..b).map(move |a| (a, b))).collect();
        links.sort_by(|one, other| length(one).total_cmp(&length(other)));
        links.truncate(stations * degree / 2);
        Self { positions: places.into_iter().map(Some).collect(), links }
    }
}
