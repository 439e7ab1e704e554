//! Sends test frames from an AF_XDP socket.

use std::{
    hint::spin_loop,
    io::Write,
    ops::AddAssign,
    thread::sleep,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use nix::time::ClockId;
use xsk_rs::{FrameDesc, Umem};

use crate::{
    socket::{Kick, Xsk, umem},
    traffic::{Frames, MAX_LEN, blank},
};

const BATCH: usize = 64;
/// A veth ring holds 256 frames, so no forwarder empties it in this time.
const BACKOFF: Duration = Duration::from_micros(25);
/// A sleep may overrun by this much, so shorter waits spin.
const SLEEP_SLACK: Duration = Duration::from_micros(500);
const STUCK: Duration = Duration::from_secs(5);

/// How fast to send.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Pace {
    /// This many frames a second.
    Rate(f64),
    /// As fast as the link takes them, pausing when it refuses one.
    Saturate,
    /// As fast as possible, whatever becomes of them.
    Overload,
}

/// What to send in one trial.
#[derive(Clone, Copy, Debug)]
pub struct Load {
    /// How fast.
    pub pace: Pace,
    /// For how long.
    pub duration: Duration,
    /// If set, one frame in this many carries its time of sending.
    pub time_every: Option<u64>,
}

impl Load {
    /// A load with no timed frames.
    pub fn new(pace: Pace, duration: Duration) -> Self {
        Self { pace, duration, time_every: None }
    }
}

/// What the generator did in one trial.
#[derive(Clone, Copy, Debug, Default)]
pub struct Sent {
    /// Frames given to the interface.
    pub offered: u64,
    /// Those that it dropped at once: on veth, because the peer's ring was full.
    pub refused: u64,
    /// Time spent sending, pauses included.
    pub elapsed: Duration,
    /// Time spent in pauses after a refusal.
    pub held_back: Duration,
}

impl AddAssign for Sent {
    fn add_assign(&mut self, more: Self) {
        self.offered += more.offered;
        self.refused += more.refused;
        self.elapsed += more.elapsed;
        self.held_back += more.held_back;
    }
}

/// The clock that the sink's program reads, cut to 32 bits and never zero.
pub fn monotonic_ns() -> u32 {
    let now = Duration::from(ClockId::CLOCK_MONOTONIC.now().expect("Linux has this clock"));
    (now.as_nanos() as u32).max(1)
}

/// A token bucket one batch deep, so that a stall is not made up for with a burst.
struct Pacer {
    rate: f64,
    credit: f64,
    last: Duration,
}

impl Pacer {
    /// Takes the frames that are due at `now`, or returns the time until the next one is.
    fn take(&mut self, now: Duration) -> Result<usize, Duration> {
        self.credit = (self.credit + (now - self.last).as_secs_f64() * self.rate).min(BATCH as f64);
        self.last = now;
        let due = self.credit.floor();
        self.credit -= due;
        if due > 0.0 {
            Ok(due as usize)
        } else {
            Err(Duration::from_secs_f64((1.0 - self.credit) / self.rate))
        }
    }
}

/// A socket and its frames.
pub struct Generator {
    xsk: Xsk,
    umem: Umem,
    /// Frames that are in no ring.
    free: Vec<FrameDesc>,
}

impl Generator {
    /// Binds to an interface in this thread's namespace.
    pub fn bind(interface: &str) -> Result<Self> {
        let (umem, mut free) = umem()?;
        let blank = blank();
        for frame in &mut free {
            // SAFETY: the frame belongs to this UMEM and is in no ring.
            unsafe { umem.data_mut(frame) }.cursor().write_all(&blank)?;
        }
        Ok(Self { xsk: Xsk::bind(&umem, interface)?, umem, free })
    }

    /// Sends `stream` from this thread until the load's time is up or `stop` says so.
    pub fn run(&mut self, stream: &mut dyn Frames, load: Load, stop: impl Fn() -> bool) -> Result<Sent> {
        let mut pacer = match load.pace {
            Pace::Rate(rate) => Some(Pacer { rate, credit: 1.0, last: Duration::ZERO }),
            Pace::Saturate | Pace::Overload => None,
        };
        let mut sent = Sent::default();
        let start = Instant::now();
        loop {
            sent.elapsed = start.elapsed();
            if sent.elapsed >= load.duration || stop() {
                return Ok(sent);
            }
            match pacer.as_mut().map_or(Ok(BATCH), |pacer| pacer.take(sent.elapsed)) {
                Ok(due) => {
                    self.queue(stream, due, load.time_every, &mut sent);
                    self.flush(load.pace, &mut sent)?;
                }
                Err(wait) if wait > SLEEP_SLACK => sleep((wait - SLEEP_SLACK).min(Duration::from_millis(50))),
                Err(_) => spin_loop(),
            }
        }
    }

    fn queue(&mut self, stream: &mut dyn Frames, due: usize, time_every: Option<u64>, sent: &mut Sent) {
        let mut done = [FrameDesc::default(); 2 * BATCH];
        // SAFETY: the ring returns only frames of this UMEM, which the kernel has finished with.
        let count = unsafe { self.xsk.completion.consume(&mut done) };
        self.free.extend(&done[..count]);

        let keep = self.free.len().saturating_sub(due);
        for frame in &mut self.free[keep..] {
            let timed = time_every.is_some_and(|every| sent.offered.is_multiple_of(every));
            // SAFETY: a free frame belongs to this UMEM and is in no ring.
            let mut data = unsafe { self.umem.data_mut(frame) };
            data.cursor().set_pos(MAX_LEN);
            let len = stream.write(data.contents_mut(), if timed { monotonic_ns() } else { 0 });
            data.cursor().set_pos(len);
            sent.offered += 1;
        }
        // SAFETY: the frames leave `free` here, and are not touched until they are completed.
        unsafe { self.xsk.tx.produce(&self.free[keep..]) };
        self.free.truncate(keep);
    }

    fn flush(&mut self, pace: Pace, sent: &mut Sent) -> Result<()> {
        let start = Instant::now();
        loop {
            match self.xsk.kick().context("cannot send: is the interface up?")? {
                Kick::Done => return Ok(()),
                Kick::Again => ensure!(start.elapsed() < STUCK, "the interface has stopped transmitting"),
                Kick::Refused => {
                    sent.refused += 1;
                    if pace == Pace::Saturate {
                        let pause = Instant::now();
                        while pause.elapsed() < BACKOFF {
                            spin_loop();
                        }
                        sent.held_back += BACKOFF;
                    }
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_pacer_keeps_its_rate_however_often_it_is_asked() {
        for step in [1, 7, 100] {
            let mut pacer = Pacer { rate: 300_000.0, credit: 0.0, last: Duration::ZERO };
            let times = (0..=70_000).step_by(step).map(Duration::from_micros);
            let frames: usize = times.filter_map(|now| pacer.take(now).ok()).sum();
            assert!((20_999..=21_000).contains(&frames), "{frames} with steps of {step} µs");
        }
    }

    #[test]
    fn a_stall_is_not_made_up_for() {
        let mut pacer = Pacer { rate: 1000.0, credit: 0.0, last: Duration::ZERO };
        let late = Duration::from_secs(1);
        assert_eq!(pacer.take(late), Ok(BATCH));
        assert_eq!(pacer.take(late), Err(Duration::from_millis(1)));
    }
}
