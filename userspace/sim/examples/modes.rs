//! Compares the forwarding modes on a 7×7 radio grid: `cargo run -p asnp-sim --example modes`.

use std::time::Duration;

use asnp_core::config::Forwarding;
use asnp_sim::{Medium, Network, Topology};
use asnp_wire::Kind;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

const SEEDS: u64 = 5;
/// The flow's ends, six hops apart.
const ENDS: (usize, usize) = (15, 33);
const SECONDS: u32 = 10;
const RATE: u32 = 400;
/// How many of the 84 links are drawn anew each second to fail silently, in the failing case.
const FAILED_LINKS: usize = 8;

#[derive(Default)]
struct Tally {
    sent: u32,
    delivered: u32,
    /// Every attempt to send a data frame, by any station.
    transmissions: u32,
    /// Packets that arrived after a later one.
    reordered: u32,
}

fn run(mode: Forwarding, medium: Medium, failed_links: usize, seed: u64, tally: &mut Tally) {
    let (grid, (from, to)) = (Topology::grid(7, 7), ENDS);
    let mut network = Network::new(&grid, medium, seed, |_, settings| settings.config.forwarding = mode)
        .expect("the settings are valid");
    let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
    for &(a, b) in &grid.links {
        let latency = Duration::from_micros(random.random_range(200..2000));
        network.channel(a, b).latency = latency;
        network.channel(b, a).latency = latency;
    }
    network.run_for(Duration::from_secs(40));
    network.record();
    for _ in 0..SECONDS {
        let failed: Vec<_> =
            (0..failed_links).map(|_| grid.links[random.random_range(0..grid.links.len())]).collect();
        failed.iter().for_each(|&(a, b)| network.cut(a, b));
        network.stream(from, to, RATE, Duration::from_secs(1) / RATE);
        failed.iter().for_each(|&(a, b)| network.heal(a, b));
    }
    network.run_for(Duration::from_secs(1));

    tally.sent += SECONDS * RATE;
    let data = network.transmissions().iter().filter(|sent| sent.header().kind == Kind::IP);
    tally.transmissions += data.map(|sent| u32::from(sent.attempts)).sum::<u32>();
    let mut newest = 0;
    for number in network.station(to).numbers() {
        tally.delivered += 1;
        tally.reordered += u32::from(number < newest);
        newest = newest.max(number);
    }
}

fn main() {
    println!("7x7 radio grid, one flow of {RATE} packets/s over 6 hops for {SECONDS} s, {SEEDS} seeds.");
    println!("Each link has its own delay, from 0.2 to 2 ms. Unicasts have 7 attempts, and each is counted.");
    let radio = Medium::RADIO;
    for (case, medium, failed_links) in [
        ("Lossless", radio, 0),
        ("10% loss", radio.with_loss(0.1), 0),
        ("10% loss, no retries", Medium { attempts: 1, ..radio.with_loss(0.1) }, 0),
        ("Links failing", radio, FAILED_LINKS),
    ] {
        println!("\n{case:<22}{:>10}{:>22}{:>11}", "delivered", "transmissions/packet", "reordered");
        for &(mode, name) in Forwarding::ALL {
            let mut tally = Tally::default();
            (0..SEEDS).for_each(|seed| run(mode, medium, failed_links, seed, &mut tally));
            let ratio = |part: u32, whole: u32| f64::from(part) / f64::from(whole.max(1));
            println!(
                "  {name:<20}{:>9.2}%{:>22.1}{:>10.2}%",
                100.0 * ratio(tally.delivered, tally.sent),
                ratio(tally.transmissions, tally.sent),
                100.0 * ratio(tally.reordered, tally.delivered),
            );
        }
    }
}
