//! The account of one trial: where each frame went, and where the time did.

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use serde::Serialize;

use crate::{cpu::CoreUse, generator::Sent, sink::Counts};

/// The router's reason for suppressing a copy, which is work done and not a loss.
pub const DUPLICATE: &str = "duplicate";

/// A rig's counts of frames at one moment. Reading them is slow.
pub struct Reading {
    /// The sink's.
    pub counts: Counts,
    /// The router's drops by reason.
    pub router_drops: BTreeMap<String, u64>,
    /// Frames that the forwarder's ingress received and could not pass on.
    pub ingress_drops: u64,
    /// Frames that found the sink's ring full.
    pub egress_drops: u64,
}

/// A rig's clocks at one moment. Reading them is quick.
pub struct Clocks {
    /// When.
    pub at: Instant,
    /// Time in the forwarder's NAPI threads.
    pub receive_cpu: Duration,
    /// Time in its threads in user space, system calls included.
    pub process_cpu: Duration,
    /// Time in the sink's NAPI thread.
    pub sink_cpu: Duration,
    /// The accounts of the generator's and sink's core.
    pub tester_core: CoreUse,
    /// The accounts of the forwarder's core.
    pub forwarder_core: CoreUse,
}

/// What was sent in any number of bursts, and the time that they took.
#[derive(Clone, Copy, Debug, Default)]
pub struct Effort {
    sent: Sent,
    generator: Duration,
    span: Duration,
    receive: Duration,
    process: Duration,
    sink: Duration,
    tester_idle: Duration,
    forwarder_idle: Duration,
    softirqs: u64,
    steady_frames: u64,
    steady_time: Duration,
}

impl Effort {
    /// Adds a burst that lay between two readings of the clocks.
    pub fn add(&mut self, before: &Clocks, after: &Clocks, sent: Sent, generator_cpu: Duration) {
        self.sent += sent;
        self.generator += generator_cpu;
        self.span += after.at - before.at;
        self.receive += after.receive_cpu - before.receive_cpu;
        // A thread that ends takes its time with it.
        self.process += after.process_cpu.saturating_sub(before.process_cpu);
        self.sink += after.sink_cpu - before.sink_cpu;
        for (idle, before, after) in [
            (&mut self.tester_idle, before.tester_core, after.tester_core),
            (&mut self.forwarder_idle, before.forwarder_core, after.forwarder_core),
        ] {
            *idle += after.idle.saturating_sub(before.idle);
            self.softirqs += u64::from(after.receive_softirqs.wrapping_sub(before.receive_softirqs));
        }
    }

    /// Notes that `frames` arrived in `time` in the midst of a burst. Rates then rest on such stretches alone.
    pub fn add_steady(&mut self, frames: u64, time: Duration) {
        self.steady_frames += frames;
        self.steady_time += time;
    }
}

/// Where the time went, as shares of one core over the time of sending.
///
/// Each core's sum is exact. Its split is rough: the scheduler charges a thread from its waking, though the
/// thread that it preempts may first finish a batch.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Placement {
    /// The forwarder's NAPI threads.
    pub forwarder_receive: f64,
    /// The forwarder's threads in user space.
    pub forwarder_process: f64,
    /// Whatever else ran on the forwarder's core.
    pub forwarder_core_other: f64,
    /// The generator, which spins while it waits.
    pub generator: f64,
    /// The part of that time in which it waited for room in the forwarder's ring.
    pub generator_held_back: f64,
    /// The sink.
    pub sink: f64,
    /// Whatever else ran on their core.
    pub tester_core_other: f64,
    /// Receive softirqs on either core for each frame offered. Near zero if NAPI threads did the work.
    pub softirqs_per_frame: f64,
}

/// What came of one load.
#[derive(Clone, Debug, Default)]
pub struct Trial {
    /// What the generator did.
    pub sent: Sent,
    /// What the sink saw.
    pub counts: Counts,
    /// Frames that did not reach the sink, by reason.
    pub drops: BTreeMap<String, u64>,
    /// Where the time went.
    pub placement: Placement,
    /// The time of sending or, if the steady rate is known, the time that it would have taken at that rate.
    seconds: f64,
}

impl Trial {
    /// Accounts for what was sent between two readings.
    pub fn between(before: &Reading, after: &Reading, effort: &Effort) -> Self {
        let Effort { sent, generator, span, receive, process, sink, .. } = *effort;
        let counts = after.counts.since(before.counts);
        let mut drops = after.router_drops.clone();
        for (reason, count) in &mut drops {
            *count -= before.router_drops.get(reason).unwrap_or(&0);
        }
        drops.insert("ingress_ring_full".into(), sent.refused);
        drops.insert("ingress_dropped".into(), after.ingress_drops - before.ingress_drops);
        drops.insert("sink_ring_full".into(), after.egress_drops - before.egress_drops);
        let known = counts.frames + counts.corrupt + counts.duplicates + drops.values().sum::<u64>();
        drops.insert("unexplained".into(), sent.offered.saturating_sub(known));
        drops.retain(|_, count| *count > 0);

        let share = |time: Duration| time.div_duration_f64(sent.elapsed);
        let other = |idle: Duration, ours: Duration| share(span.saturating_sub(idle + ours));
        let placement = Placement {
            forwarder_receive: share(receive),
            forwarder_process: share(process),
            forwarder_core_other: other(effort.forwarder_idle, receive + process),
            generator: share(generator),
            generator_held_back: share(sent.held_back),
            sink: share(sink),
            tester_core_other: other(effort.tester_idle, generator + sink),
            softirqs_per_frame: effort.softirqs as f64 / sent.offered.max(1) as f64,
        };
        let seconds = match effort.steady_frames {
            0 => sent.elapsed.as_secs_f64(),
            steady => effort.steady_time.as_secs_f64() * counts.frames as f64 / steady as f64,
        };
        Self { sent, counts, drops, placement, seconds }
    }

    /// Frames delivered intact, and duplicates suppressed.
    pub fn handled(&self) -> u64 {
        self.counts.frames + self.drops.get(DUPLICATE).unwrap_or(&0)
    }

    /// The share of the frames offered that were not handled.
    pub fn loss(&self) -> f64 {
        self.sent.offered.saturating_sub(self.handled()) as f64 / self.sent.offered.max(1) as f64
    }

    /// `count` for each second of sending.
    pub fn rate(&self, count: u64) -> f64 {
        count as f64 / self.seconds
    }

    /// The forwarder's processor time for each frame handled, receiving included.
    pub fn cpu_ns_per_frame(&self) -> f64 {
        let share = self.placement.forwarder_receive + self.placement.forwarder_process;
        share * self.sent.elapsed.as_nanos() as f64 / self.handled() as f64
    }

    /// Whether the forwarder kept up, and waited for the generator more than the generator waited for it.
    pub fn generator_limited(&self) -> bool {
        let cpu = self.placement;
        let idle = 1.0 - cpu.forwarder_receive - cpu.forwarder_process - cpu.forwarder_core_other;
        cpu.generator_held_back < idle.max(0.02) && self.loss() < 0.01
    }

    /// Why the figures may not be the forwarder's own.
    pub fn doubts(&self) -> impl Iterator<Item = Doubt> {
        let Placement { forwarder_core_other, tester_core_other, softirqs_per_frame, .. } = self.placement;
        let sink_drops = self.drops.get("sink_ring_full").copied().unwrap_or(0);
        [
            (forwarder_core_other.max(tester_core_other) > 0.1, Doubt::Disturbed),
            (softirqs_per_frame > 0.01, Doubt::StrayReceive),
            (sink_drops > self.sent.offered / 100, Doubt::SinkLimited),
        ]
        .into_iter()
        .filter_map(|(applies, doubt)| applies.then_some(doubt))
    }
}

/// A reason to distrust a figure.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Doubt {
    /// Other work took over a tenth of a core.
    Disturbed,
    /// Frames were received outside the pinned threads.
    StrayReceive,
    /// The sink could not keep up.
    SinkLimited,
}

impl Doubt {
    /// What to tell the user.
    pub fn advice(self) -> &'static str {
        match self {
            Self::Disturbed => "Other work took over a tenth of a core; stop it, or choose other --cores",
            Self::StrayReceive => {
                "Frames were received outside the pinned threads, perhaps on the wrong core"
            }
            Self::SinkLimited => "The sink missed over 1% of the frames, so the rate is too low",
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn reading(frames: u64, duplicates: u64) -> Reading {
        Reading {
            counts: Counts { frames, ..Counts::default() },
            router_drops: [(DUPLICATE.into(), duplicates)].into(),
            ingress_drops: 0,
            egress_drops: 0,
        }
    }

    fn clocks(at: Instant, cpu_ms: u64, idle_ms: u64) -> Clocks {
        let (cpu, idle) = (Duration::from_millis(cpu_ms), Duration::from_millis(idle_ms));
        Clocks {
            at,
            receive_cpu: cpu,
            process_cpu: cpu,
            sink_cpu: Duration::ZERO,
            tester_core: CoreUse { idle: Duration::ZERO, receive_softirqs: 0 },
            forwarder_core: CoreUse { idle, receive_softirqs: 0 },
        }
    }

    /// A second in which 1000 frames are offered and the forwarder runs for 450 ms.
    fn effort(refused: u64, idle_ms: u64) -> Effort {
        let (start, second) = (Instant::now(), Duration::from_secs(1));
        let sent = Sent { offered: 1000, refused, elapsed: second, held_back: Duration::ZERO };
        let mut effort = Effort::default();
        effort.add(&clocks(start, 10, 0), &clocks(start + second, 235, idle_ms), sent, second);
        effort
    }

    fn trial(refused: u64, delivered: u64, idle_ms: u64) -> Trial {
        Trial::between(&reading(5, 7), &reading(5 + delivered, 307), &effort(refused, idle_ms))
    }

    #[test]
    fn frames_at_the_edges_of_a_slice_are_accounted_for_but_leave_its_rate_alone() {
        let mut effort = effort(0, 550);
        effort.add_steady(150, Duration::from_millis(100));
        effort.add_steady(200, Duration::from_millis(150));
        let trial = Trial::between(&reading(0, 0), &reading(700, 300), &effort);
        assert_eq!([trial.rate(trial.counts.frames), trial.rate(trial.handled())], [1400.0, 2000.0]);
        assert_eq!((trial.loss(), trial.cpu_ns_per_frame().round()), (0.0, 450_000.0));
    }

    #[test]
    fn every_frame_is_accounted_for_and_suppressed_copies_count_as_handled() {
        let trial = trial(60, 600, 550);
        let drops = [(DUPLICATE, 300), ("ingress_ring_full", 60), ("unexplained", 40)];
        assert_eq!(trial.drops, drops.map(|(reason, count)| (reason.to_owned(), count)).into());
        assert_eq!((trial.handled(), trial.loss()), (900, 0.1));
        assert_eq!(trial.cpu_ns_per_frame().round(), 500_000.0);
    }

    #[test]
    fn the_generator_is_the_limit_only_if_the_forwarder_kept_up() {
        assert!(trial(0, 700, 550).generator_limited());
        assert!(!trial(0, 600, 550).generator_limited());
        let mut held_back = trial(0, 700, 100);
        held_back.placement.generator_held_back = 0.2;
        assert!(!held_back.generator_limited());
    }

    #[test]
    fn time_that_is_neither_ours_nor_idle_is_a_disturbance() {
        assert_eq!(trial(0, 700, 550).doubts().count(), 0);
        assert_eq!(trial(0, 700, 300).doubts().collect::<Vec<_>>(), [Doubt::Disturbed]);
    }
}
