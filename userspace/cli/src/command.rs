//! The commands and their help.

use std::path::PathBuf;

use asnp_wire::Position;
use clap::{Parser, Subcommand};

use crate::{capture::Capture, flood, output::Format, settings::Settings};

macro_rules! examples {
    ($($line:literal),+ $(,)?) => { concat!("Examples:", $("\n  ", $line),+) };
}
pub(crate) use examples;

/// A Linux mesh router on XDP and AF_XDP
#[derive(Debug, Parser)]
#[command(name = "asnp", version, max_term_width = 110)]
#[command(after_help = examples!(
    "asnp demo",
    "asnp run --interface eth1 --address 198.18.0.1/16",
    "asnp neighbors",
))]
#[cfg_attr(not(feature = "tools"), command(after_help = examples!(
    "asnp run --interface eth1 --address 198.18.0.1/16",
    "asnp neighbors",
)))]
pub struct Cli {
    /// The router's control socket [env: ASNP_CONTROL] [default: /run/asnp/control.sock]
    #[arg(long, global = true, value_name = "PATH", display_order = 100)]
    pub control: Option<PathBuf>,
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Debug, Subcommand)]
pub enum Command {
    /// Join a mesh and route for it, until SIGTERM or Ctrl-C. SIGHUP reloads
    #[command(after_help = examples!(
        "asnp run --interface eth1 wlan0 --address 198.18.0.1/16 fd00::1/64",
        "asnp run --config asnp.toml --forwarding braid",
    ))]
    Run(Settings),

    /// Validate the configuration and diagnose the host, and change nothing
    #[command(after_help = examples!(
        "sudo asnp check --config asnp.toml",
        "asnp check -i eth1 -a 198.18.0.1/16 --json | jq '.findings[] | select(.level != \"ok\")'",
    ))]
    Check {
        #[command(flatten)]
        format: Format,
        #[command(flatten)]
        settings: Settings,
    },

    /// Make a key file, which authenticates and encrypts a mesh
    #[command(after_help = examples!("asnp keygen --output /etc/asnp/mesh.key", "asnp keygen"))]
    Keygen {
        /// Create this file, with mode 0600, instead of printing the key
        #[arg(long, short, value_name = "FILE")]
        output: Option<PathBuf>,
    },

    /// Show this node, its ports and its traffic
    #[command(after_help = examples!("asnp status", "asnp status --json | jq .frames"))]
    Status(Format),

    /// List the nodes that this one hears
    #[command(alias = "neighbours")]
    #[command(after_help = examples!("asnp neighbors", "asnp neighbors --json | jq '.[] | select(.up)'"))]
    Neighbors(Format),

    /// List the nodes that this one can reach, and the next hops to each
    #[command(after_help = examples!("asnp routes", "asnp routes --json | jq 'max_by(.hops)'"))]
    Routes(Format),

    /// List the prefixes that other nodes announce, and the gateways to each
    #[command(after_help = examples!("asnp gateways", "asnp gateways --json | jq '.[] | select(.selected)'"))]
    Gateways(Format),

    /// Watch rates, drops, ports and neighbours, live
    #[cfg(feature = "tools")]
    #[command(after_help = examples!(
        "asnp top",
        "asnp top --interval 10s --count 6 > minute.txt",
        "asnp top --json | jq .rates.frames.forwarded",
    ))]
    Top(crate::top::Top),

    /// Show the nodes and links that this node knows, or those of the whole mesh
    #[command(after_help = examples!(
        "asnp topology",
        "asnp topology --mesh --json | jq '.links | max_by(.cost)'",
        "asnp topology --mesh --dot | neato -Tsvg > mesh.svg",
    ))]
    Topology(crate::topology::Options),

    /// Show each hop on the way to an address or a node, and where a braid splits
    #[command(after_help = examples!("asnp trace 198.18.0.9", "asnp trace --width 2 --json hilltop | jq .hops"))]
    Trace(crate::trace::Options),

    /// Record the frames that the router receives and sends, which tcpdump cannot see
    #[command(after_help = examples!(
        "asnp capture --interface eth1 --drops",
        "asnp capture --count 1000 --write mesh.pcapng",
        "asnp capture | wireshark -k -i -",
    ))]
    Capture(Capture),

    /// Show where every node is, and how old that news is: the Common Operating Picture
    #[command(after_help = examples!(
        "asnp cop",
        "asnp cop --not-updated-within 20s --json | jq '.[].name'",
        "asnp cop --geojson > mesh.geojson",
        "asnp cop --watch",
    ))]
    Cop(crate::cop::Options),

    /// Tell the router where this node now is
    #[command(after_help = examples!("asnp position 120,-40", "asnp position 120,-40,15.5"))]
    Position {
        /// Metres east, north and up
        #[arg(value_name = "X,Y[,Z]", allow_hyphen_values = true)]
        position: Position,
    },

    /// Show the battery's charge, or tell the router what it is
    #[command(after_help = examples!("asnp battery", "asnp battery 35", "asnp battery auto"))]
    Battery(crate::battery::Options),

    /// Give each node of a map an address for SARP, so that near nodes share their first digits
    #[cfg(feature = "tools")]
    #[command(after_help = examples!(
        "asnp number --topology meshviewer.json --subnet 10.0.0.0/8",
        "asnp number --topology grid:4x4 --subnet 198.18.0.0/16 --json | jq -r '.[0].address'",
    ))]
    Number(crate::number::Options),

    /// Send and receive datasets by Flooding with Pruning
    #[command(subcommand)]
    #[command(after_help = examples!("asnp flood listen", "asnp flood send --hops 2 hello"))]
    Flood(FloodCommand),

    /// Count, sum or compare a value over every node of the mesh
    #[command(subcommand)]
    #[command(after_help = examples!("asnp census set fuel 42", "asnp census query fuel --aggregate sum"))]
    Census(crate::census::Command),

    /// Send messages to a root, each delivered once or reported lost
    #[command(subcommand)]
    #[command(after_help = examples!("asnp exfil listen", "asnp exfil send 'river at 2.4 m'"))]
    Exfil(crate::exfil::Exfil),

    /// Form groups of nodes, and exchange messages inside them
    #[command(subcommand)]
    #[command(after_help = examples!("asnp group join rescue", "asnp group send rescue 'found them'"))]
    Group(crate::group::GroupCommand),

    /// Show a live mesh healing, in network namespaces on this machine
    #[cfg(feature = "tools")]
    #[command(after_help = examples!(
        "sudo asnp demo",
        "sudo asnp demo --keep",
        "sudo asnp demo --routing sarp",
        "sudo asnp demo --topology meshviewer.json",
        "sudo asnp demo --topology random:40 --keep",
    ))]
    Demo(crate::demo::Demo),

    /// Predict how a mesh will behave, by running its routers on virtual time
    #[cfg(feature = "tools")]
    #[command(after_help = examples!(
        "asnp sim --topology meshviewer.json --flows 100 --duration 60",
        "asnp sim --topology grid:5x5 --flow 1,5 --rate 100 --cut 2,3@10 --svg cut.svg",
        "asnp sim --movement gauss-markov --sweep speed=1,5,10 --sweep forwarding=gradient,braid --seeds 5",
    ))]
    Sim(Box<crate::sim::Sim>),

    /// Not in this build
    #[cfg(not(feature = "tools"))]
    #[command(name = "sim", aliases = ["demo", "number", "top"], hide = true, disable_help_flag = true)]
    LeftOut {
        #[arg(allow_hyphen_values = true, hide = true)]
        ignored: Vec<std::ffi::OsString>,
    },

    /// Write the man pages and shell completions, for packagers
    #[command(hide = true, after_help = examples!("asnp manual target/manual"))]
    Manual {
        /// Where to put them
        directory: PathBuf,
    },
}

#[derive(Debug, Subcommand)]
pub enum FloodCommand {
    /// Flood a dataset of up to 64 KiB
    #[command(after_help = examples!(
        "asnp flood send --hops 2 'bridge closed'",
        "asnp flood send --topic maps --region 0,0 500,800 --carry --file tile.png",
    ))]
    Send(flood::Send),

    /// Print the datasets that other nodes flood
    #[command(after_help = examples!(
        "asnp flood listen",
        "asnp flood listen --topic maps --json --count 1 | jq -r .data | base64 -d > tile.png",
    ))]
    Listen(flood::Listen),
}
