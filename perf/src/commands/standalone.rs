//! `generate` and `sink`: the two ends alone, on interfaces that the user names.

use std::{
    fs, thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use asnp_wire::Mac;
use serde_json::json;

use crate::{
    bpf::index_of,
    generator::{Generator, Load, Pace},
    interrupt,
    neighbor::Neighbor,
    output::{mpps, print, progress, table},
    sink::{Counts, Sink},
    task::Task,
    traffic::{GENERATOR, SINK, Shape, Size, Stream},
};

const TICK: Duration = Duration::from_millis(100);
/// Time for a router to confirm a new link.
const INTRODUCTION: Duration = Duration::from_secs(2);

/// The options of both ends.
#[derive(Debug, clap::Args)]
pub struct EndOptions {
    /// The interface to use
    #[arg(long)]
    interface: String,
    /// How long to run for
    #[arg(long, default_value = "10s", value_parser = super::duration)]
    duration: Duration,
    /// Act as a neighbour of the asnp router with node id 2: the generator as node 1, the sink as node 3
    #[arg(long)]
    neighbor: bool,
    /// Print JSON instead of a table
    #[arg(long)]
    json: bool,
}

/// The options of `generate`.
#[derive(Debug, clap::Args)]
pub struct GenerateOptions {
    #[command(flatten)]
    end: EndOptions,
    /// The MAC address of the device under test. Unicast shapes need it; the others are broadcast
    #[arg(long, value_name = "MAC", value_parser = mac)]
    to: Option<Mac>,
    /// The headers that the frames carry
    #[arg(long, default_value = "gradient")]
    shape: Shape,
    /// Bytes in a frame, without its checksum: 64 to 1514, or `imix`
    #[arg(long, default_value = "64")]
    size: Size,
    /// Frames a second, such as 250k [default: as many as the interface takes]
    #[arg(long, value_parser = super::rate)]
    rate: Option<f64>,
}

fn mac(text: &str) -> Result<Mac, &'static str> {
    let byte = |digits: &str| u8::from_str_radix(digits, 16).ok().filter(|_| digits.len() == 2);
    let bytes: Option<Vec<u8>> = text.split(':').map(byte).collect();
    bytes.and_then(|bytes| bytes.try_into().ok()).map(Mac).ok_or("give six bytes, such as 02:00:00:00:00:01")
}

impl EndOptions {
    fn mac(&self) -> Result<Mac> {
        index_of(&self.interface)?;
        let address = fs::read_to_string(format!("/sys/class/net/{}/address", self.interface));
        let address = address.ok().and_then(|text| mac(text.trim()).ok());
        address.with_context(|| format!("{:?} has no Ethernet address in /sys/class/net", self.interface))
    }
}

/// Sends frames until the time is up or the user interrupts.
pub fn generate(options: &GenerateOptions) -> Result<()> {
    let GenerateOptions { end, to, shape, size, rate } = options;
    let own = end.mac()?;
    let unicast = matches!(shape, Shape::Gradient | Shape::Udp);
    ensure!(to.is_some() || !unicast, "these frames are unicast: give the receiver's MAC address with --to");
    let mut generator = Generator::bind(&end.interface)?;
    let mut neighbor = end.neighbor.then(|| Neighbor::spawn(GENERATOR, &end.interface, own)).transpose()?;
    if neighbor.is_some() {
        thread::sleep(INTRODUCTION);
    }

    let mut stream = Stream::new(*shape, *size, own, to.unwrap_or(Mac::BROADCAST));
    let load = Load::new(rate.map_or(Pace::Saturate, Pace::Rate), end.duration);
    let (bar, start) = (progress(end.duration.as_secs()), Instant::now());
    let sent = thread::scope(|scope| {
        let sending = scope.spawn(|| generator.run(&mut stream, load, interrupt::requested));
        while !sending.is_finished() {
            bar.set_position(start.elapsed().as_secs());
            thread::sleep(TICK);
        }
        sending.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })?;
    drop(bar);
    neighbor.iter_mut().try_for_each(Task::check)?;

    let (frames, refused, seconds) = (sent.offered - sent.refused, sent.refused, sent.elapsed.as_secs_f64());
    let pps = frames as f64 / seconds;
    let row = vec![frames.to_string(), refused.to_string(), format!("{seconds:.1}"), mpps(pps)];
    let value = json!({ "frames": frames, "refused": refused, "seconds": seconds, "pps": pps });
    print(end.json, &value, table(&["FRAMES", "REFUSED", "SECONDS", "MPPS"], [row]))?;
    ensure!(frames > 0, "{:?} took no frames: check its carrier and its MTU", end.interface);
    Ok(())
}

/// Counts frames until the time is up or the user interrupts.
pub fn sink(end: &EndOptions) -> Result<()> {
    let own = end.mac()?;
    let sink = Sink::attach(&end.interface)?;
    let mut neighbor = end.neighbor.then(|| Neighbor::spawn(SINK, &end.interface, own)).transpose()?;

    let (bar, start) = (progress(end.duration.as_secs()), Instant::now());
    let (mut counts, mut read_at) = (Counts::default(), start);
    // The rate is taken over the ticks in which frames came, so that the sink may start first.
    let mut active = Duration::ZERO;
    while start.elapsed() < end.duration && !interrupt::requested() {
        thread::sleep(TICK);
        let (now, latest) = (Instant::now(), sink.counts()?);
        let (frames, span) = (latest.since(counts).frames, now - read_at);
        active += if frames > 0 { span } else { Duration::ZERO };
        (counts, read_at) = (latest, now);
        bar.set_message(format!("{} Mpps", mpps(frames as f64 / span.as_secs_f64())));
        bar.set_position(start.elapsed().as_secs());
    }
    drop(bar);
    neighbor.iter_mut().try_for_each(Task::check)?;

    let Counts { frames, bytes, corrupt, duplicates } = counts;
    let seconds = active.as_secs_f64();
    let pps = if frames > 0 { frames as f64 / seconds } else { 0.0 };
    let mut row = [frames, bytes, corrupt, duplicates].map(|count| count.to_string()).to_vec();
    row.extend([format!("{seconds:.1}"), mpps(pps)]);
    let value = json!({
        "frames": frames, "bytes": bytes, "corrupt": corrupt, "duplicates": duplicates,
        "seconds": seconds, "pps": pps,
    });
    print(end.json, &value, table(&["FRAMES", "BYTES", "CORRUPT", "DUPLICATES", "SECONDS", "MPPS"], [row]))
}
