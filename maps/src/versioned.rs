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
    #[inline]
    pub fn read(&self) -> T {
        const { assert!(size_of::<T>() == 8 * WORDS) };
        loop {
            let version = self.version.load(Acquire);
            let words: [u64; WORDS] = std::array::from_fn(|i| self.words[i].load(Relaxed));
            fence(Acquire);
            if self.version.load(Relaxed) == version & !1 {
                return T::read_from_bytes(words.as_bytes()).expect("the sizes match");
            }
            std::hint::spin_loop();
        }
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

    /// Whether the control thread has been told that traffic uses this entry.
    ///
    /// This mark is all that readers write. The control thread clears it to learn whether traffic goes on.
    #[inline]
    pub fn is_used(&self) -> bool {
        self.used.load(Relaxed) != 0
    }

    /// Sets or clears the mark.
    #[inline]
    pub fn set_used(&self, used: bool) {
        self.used.store(used.into(), Relaxed);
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
