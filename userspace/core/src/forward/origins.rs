//! Duplicate suppression, shared by all workers.
//!
//! Each origin and epoch has a window over its sequence numbers, made of words that each hold 32 numbers:
//! the block's number in the high half and a bit for each packet in the low. One compare-and-swap both
//! tests and marks a packet, so of any number of copies exactly one is first.
//!
//! The newest word lives in the origin's slot. Older ones move to a ring, so a steady stream touches the
//! large ring only once in 32 packets.
//!
//! `tests/model.rs` runs this file under loom, which is why it takes its atomics from its parent.

use super::{
    sync::{
        Mutex,
        atomic::{
            AtomicU64,
            Ordering::{AcqRel, Acquire, Relaxed, Release},
        },
    },
    zeroed,
};

/// The most slots that a lookup reads.
const MAX_PROBES: usize = 32;
/// Sweeps after which a silent origin is forgotten.
const IDLE_SWEEPS: u64 = 6;

/// What is known of a sequence number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Seen {
    First,
    Again,
    /// Its word has been reused, so it may have been seen.
    TooOld,
}

/// What is kept for each origin and epoch.
type Slot = [AtomicU64; 8];
/// The origin above the epoch, or zero while the slot is free.
const KEY: usize = 0;
/// The window's newest word.
const NEWEST: usize = 1;
/// Which ring holds its older words.
const RING: usize = 2;
/// Sweeps since the origin was last heard.
const IDLE: usize = 3;
/// The remaining words are the origin's rate limiters.
const BUDGETS: usize = 4;

/// The rings that no slot holds.
struct Spare {
    returned: Vec<u64>,
    never_used: std::ops::Range<u64>,
}

/// Every origin's window.
pub struct Origins {
    slots: Box<[AtomicU64]>,
    /// Reduces a hash to a slot's index.
    shift: u32,
    rings: Box<[AtomicU64]>,
    ring_len: usize,
    /// Secret, so that nobody can choose ids that crowd out a given origin.
    multiplier: u64,
    /// Also keeps two workers from giving one origin two slots.
    spare: Mutex<Spare>,
}

impl Origins {
    /// Room for `limit` origins, each remembering at least `window` sequence numbers.
    pub fn new(limit: u32, window: u32, seed: u64) -> Self {
        let ring_len = window.div_ceil(32).next_power_of_two() as usize;
        let slot_count = (2 * limit as usize).next_power_of_two();
        Self {
            slots: zeroed(8 * slot_count),
            shift: u64::BITS - slot_count.ilog2(),
            rings: zeroed(limit as usize * ring_len),
            ring_len,
            multiplier: seed.wrapping_mul(0x9E37_79B9_7F4A_7C15) | 1,
            spare: Mutex::new(Spare { returned: Vec::new(), never_used: 0..limit.into() }),
        }
    }

    /// The window of a node's epoch, made if it is new. `None` if there is no room. `node` is not zero.
    #[inline(always)]
    pub fn get(&self, node: u32, epoch: u32) -> Option<Origin<'_>> {
        let key = u64::from(node) << 32 | u64::from(epoch);
        let home = (key.wrapping_mul(self.multiplier) >> self.shift) as usize;
        let holds_key = |slot: &&Slot| slot[KEY].load(Acquire) == key;
        // Nearly every origin is in its first or second slot.
        let slot = match self
            .slots()
            .get(home)
            .filter(holds_key)
            .or_else(|| self.slots().get(home + 1).filter(holds_key))
        {
            Some(slot) => slot,
            None => self.find_or_add(key, home)?,
        };
        if slot[IDLE].load(Relaxed) != 0 {
            slot[IDLE].store(0, Relaxed);
        }
        Some(Origin { origins: self, slot })
    }

    #[inline(always)]
    fn slots(&self) -> &[Slot] {
        self.slots.as_chunks().0
    }

    #[inline(never)]
    fn find_or_add(&self, key: u64, home: usize) -> Option<&Slot> {
        let slots = self.slots();
        let probes =
            (home..home + MAX_PROBES.min(slots.len())).map(|index| &slots[index & (slots.len() - 1)]);
        let find = |key| probes.clone().find(|slot| slot[KEY].load(Acquire) == key);
        if let Some(slot) = find(key) {
            return Some(slot);
        }
        let mut spare = self.spare.lock().ok()?;
        if let Some(slot) = find(key) {
            return Some(slot);
        }
        let slot = find(0)?;
        slot[RING].store(spare.returned.pop().or_else(|| spare.never_used.next())?, Relaxed);
        slot[NEWEST].store(0, Relaxed);
        slot[IDLE..].iter().for_each(|word| word.store(0, Relaxed));
        slot[KEY].store(key, Release);
        Some(slot)
    }

    fn ring(&self, slot: &Slot) -> &[AtomicU64] {
        &self.rings[slot[RING].load(Relaxed) as usize * self.ring_len..][..self.ring_len]
    }

    /// Forgets the origins that have been silent since several calls ago. Only one thread may sweep.
    pub fn sweep(&self) {
        for slot in self.slots().iter().filter(|slot| slot[KEY].load(Acquire) != 0) {
            if slot[IDLE].fetch_add(1, Relaxed) < IDLE_SWEEPS {
                continue;
            }
            let (number, ring) = (slot[RING].load(Relaxed), self.ring(slot));
            slot[KEY].store(0, Release);
            // Reading first leaves pages that were never written out of memory.
            ring.iter().filter(|word| word.load(Relaxed) != 0).for_each(|word| word.store(0, Relaxed));
            if let Ok(mut spare) = self.spare.lock() {
                spare.returned.push(number);
            }
        }
    }

    /// How many origins are tracked.
    pub fn len(&self) -> usize {
        self.spare.lock().map_or(0, |spare| spare.never_used.start as usize - spare.returned.len())
    }
}

/// One origin's window and budgets.
#[derive(Clone, Copy)]
pub struct Origin<'a> {
    origins: &'a Origins,
    slot: &'a Slot,
}

fn block(word: u64) -> u64 {
    word >> 32
}

impl Origin<'_> {
    /// Records `sequence`, and says whether it had been seen.
    #[inline(always)]
    pub fn mark(&self, sequence: u32) -> Seen {
        let packet = u64::from(sequence >> 5) << 32 | 1 << (sequence & 31);
        let newest = self.slot[NEWEST].load(Acquire);
        if block(newest) == block(packet) {
            if newest | packet == newest {
                return Seen::Again;
            }
            if self.slot[NEWEST].compare_exchange(newest, newest | packet, AcqRel, Acquire).is_ok() {
                return Seen::First;
            }
        }
        self.mark_slowly(packet)
    }

    #[inline(never)]
    fn mark_slowly(self, packet: u64) -> Seen {
        loop {
            let newest = self.slot[NEWEST].load(Acquire);
            let next = if block(packet) < block(newest) {
                return self.merge_into_ring(packet);
            } else if block(packet) > block(newest) {
                // The swap below succeeds only if exactly this value reached the ring, so no mark is lost.
                if newest != 0 {
                    self.merge_into_ring(newest);
                }
                packet
            } else if newest | packet == newest {
                return Seen::Again;
            } else {
                newest | packet
            };
            if self.slot[NEWEST].compare_exchange(newest, next, AcqRel, Acquire).is_ok() {
                return Seen::First;
            }
        }
    }

    fn merge_into_ring(&self, marks: u64) -> Seen {
        let ring = self.origins.ring(self.slot);
        let word = &ring[block(marks) as usize & (ring.len() - 1)];
        let merged = word.fetch_update(AcqRel, Acquire, |old| {
            let new = if block(old) == block(marks) { old | marks } else { old.max(marks) };
            (new != old).then_some(new)
        });
        match merged {
            Ok(_) => Seen::First,
            Err(old) if block(old) == block(marks) => Seen::Again,
            Err(_) => Seen::TooOld,
        }
    }

    /// The state of one of the origin's four rate limiters.
    #[inline]
    pub fn budget(&self, index: usize) -> &AtomicU64 {
        &self.slot[BUDGETS + index]
    }
}
