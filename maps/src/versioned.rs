//! An entry that one thread writes while others, and the kernel, read it without a lock.

use std::{
    marker::PhantomData,
    sync::atomic::{
        AtomicU32, AtomicU64,
        Ordering::{Acquire, Relaxed, Release},
        fence,
    },
};

use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes};

/// How the control thread learns which routes carry traffic, without a message for each frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Usage {
    /// The control thread believes the entry idle. Whoever uses it must say so, which only a worker can.
    Idle = 0,
    /// A frame has used it since the control thread last looked.
    Used = 1,
    /// The control thread will look again, so whoever uses it only has to mark it `Used`.
    Watched = 2,
}

/// A `T` of `WORDS` words behind a sequence lock: the version is odd while a write is under way.
#[derive(FromZeros)]
#[repr(C)]
pub struct Versioned<T, const WORDS: usize> {
    version: AtomicU32,
    used: AtomicU32,
    words: [AtomicU64; WORDS],
    value: PhantomData<T>,
}

impl<T: FromBytes + IntoBytes + Immutable, const WORDS: usize> Versioned<T, WORDS> {
    /// Where the value starts within the entry.
    pub const VALUE_OFFSET: usize = std::mem::offset_of!(Self, words);

    /// Returns a value that was written whole.
    #[inline(always)]
    pub fn read(&self) -> T {
        const { assert!(size_of::<T>() == 8 * WORDS) };
        loop {
            let version = self.version.load(Acquire);
            let words: [u64; WORDS] = std::array::from_fn(|i| self.words[i].load(Relaxed));
            fence(Acquire);
            if self.version.load(Relaxed) == version & !1 {
                let mut value = T::new_zeroed();
                value.as_mut_bytes().copy_from_slice(words.as_bytes());
                return value;
            }
            std::hint::spin_loop();
        }
    }

    /// The first eight bytes of the value. One word cannot be torn, so this needs no version.
    #[inline(always)]
    pub(crate) fn first_word(&self) -> [u8; 8] {
        self.words[0].load(Relaxed).to_ne_bytes()
    }

    /// Replaces the value. Only one thread may write.
    pub fn write(&self, value: &T) {
        let version = self.version.load(Relaxed);
        self.version.store(version.wrapping_add(1), Relaxed);
        fence(Release);
        for (word, bytes) in self.words.iter().zip(value.as_bytes().as_chunks().0) {
            word.store(u64::from_ne_bytes(*bytes), Relaxed);
        }
        self.version.store(version.wrapping_add(2), Release);
    }

    /// Whether traffic uses this entry. This mark is all that readers write.
    #[inline]
    pub fn usage(&self) -> Usage {
        match self.used.load(Relaxed) {
            1 => Usage::Used,
            2 => Usage::Watched,
            _ => Usage::Idle,
        }
    }

    /// Sets the mark.
    #[inline]
    pub fn set_usage(&self, usage: Usage) {
        self.used.store(usage as u32, Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reader_never_sees_half_a_write() {
        let entry = Versioned::<[u64; 4], 4>::new_zeroed();
        std::thread::scope(|scope| {
            let writer = scope.spawn(|| (1..=2_000_000).for_each(|n| entry.write(&[n; 4])));
            while !writer.is_finished() {
                let value = entry.read();
                assert_eq!(value, [value[0]; 4]);
            }
        });
        assert_eq!(entry.read(), [2_000_000; 4]);
    }
}
