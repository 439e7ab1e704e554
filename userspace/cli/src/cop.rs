//! `asnp cop`: the Common Operating Picture.

use std::time::Duration;

use anyhow::Result;
use asnp_client::{Client, MapQuery, MapRecord, MapUpdate, geojson};
use clap::Args;

use crate::{
    output::{Format, cells, escape, escape_json, list, note, print, print_json, table},
    time,
};

#[derive(Debug, Args)]
pub struct Options {
    #[command(flatten)]
    format: Format,
    /// Print a GeoJSON FeatureCollection instead of a table
    #[arg(long, conflicts_with_all = ["json", "watch"])]
    geojson: bool,
    /// Only the nodes with news in this time, in seconds or with a unit
    #[arg(long, value_name = "TIME", value_parser = time::up_to_a_day, conflicts_with = "watch")]
    updated_within: Option<Duration>,
    /// Only the nodes without news in this time
    #[arg(long, value_name = "TIME", value_parser = time::up_to_a_day, conflicts_with = "watch")]
    not_updated_within: Option<Duration>,
    /// Print each update as it comes. With --json each is one line
    #[arg(long)]
    watch: bool,
    /// Exit after this many updates
    #[arg(long, value_name = "N", requires = "watch")]
    count: Option<usize>,
}

impl Options {
    pub fn run(self, mut client: Client) -> Result<()> {
        if self.watch {
            return client.watch_map()?.take(self.count.unwrap_or(usize::MAX)).try_for_each(|update| {
                let update = update?;
                print(&if self.format.json {
                    escape_json(&serde_json::to_string(&update)?)
                } else {
                    lines(&update)
                })
            });
        }
        let query = self.updated_within.into_iter().fold(MapQuery::default(), MapQuery::updated_within);
        let records =
            client.map(self.not_updated_within.into_iter().fold(query, MapQuery::not_updated_within))?;
        if !self.geojson {
            return self.format.print(&records[..], as_table);
        }
        let in_meters = records.iter().filter(|it| it.latitude.is_none() && it.position.is_some()).count();
        if in_meters > 0 {
            note(&format!(
                "{in_meters} of {} nodes have only metres, and so a null geometry: GeoJSON needs degrees.\n\
                 Start this router with --origin LAT,LON, the place that the metres are measured from.",
                records.len()
            ));
        }
        print_json(&geojson(&records))
    }
}

fn meters(record: &MapRecord) -> String {
    // Adding zero turns a negative zero into a plain one.
    list(record.position.iter().flatten().map(|meters| (meters * 10.0).round() / 10.0 + 0.0))
}

fn degrees(record: &MapRecord) -> String {
    list([record.latitude, record.longitude].iter().flatten().map(|degrees| format!("{degrees:.6}")))
}

fn as_table(records: &[MapRecord]) -> String {
    let row = |it: &MapRecord| {
        cells![it.node_id, it.name, meters(it), degrees(it), it.hops, format!("{:.1}s", it.age_seconds)]
    };
    table(["NODE", "NAME", "METRES", "DEGREES", "HOPS", "AGE"], records.iter().map(row))
}

fn lines(update: &MapUpdate) -> String {
    let missed = (update.missed > 0).then(|| format!("({} updates were missed)", update.missed));
    let placed = update.records.iter().map(|record| {
        let place = match (record.latitude, record.position) {
            (Some(_), _) => format!("at {} degrees", degrees(record)),
            (_, Some(_)) => format!("at {} metres", meters(record)),
            _ => "had no position".into(),
        };
        escape(&format!("{} {} {place}, {:.1}s ago", record.node_id, record.name, record.age_seconds))
    });
    let gone = update.gone.iter().map(|node| escape(&format!("{node} has gone")));
    missed.into_iter().chain(placed).chain(gone).collect::<Vec<_>>().join("\n")
}
