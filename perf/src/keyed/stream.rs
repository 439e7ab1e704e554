//! Sealed test frames, made ahead so that the generator's core is not the limit.

use std::collections::VecDeque;

use asnp_core::seal::Sealer;
use asnp_wire::SEAL_LEN;

use super::PORT;
use crate::traffic::{Frames, MAX_LEN, Stream, blank};

/// The limits of the stock: a slice at two million frames a second, or at 4 Gbit/s.
const STOCK_FRAMES: usize = 1 << 18;
const STOCK_BYTES: usize = 64 << 20;

/// Hands out its stock in order. When that runs out, it seals each frame as it is asked for.
pub struct SealedStream {
    stream: Stream,
    sealer: Sealer,
    /// Sealing spoils a buffer's pattern, so frames are written here and copied.
    clear: [u8; MAX_LEN],
    /// Frames end to end, of which the first `taken` bytes have been sent.
    stock: Vec<u8>,
    taken: usize,
    lengths: VecDeque<usize>,
}

impl SealedStream {
    pub(super) fn new(stream: Stream, sealer: Sealer) -> Self {
        Self { stream, sealer, clear: blank(), stock: Vec::new(), taken: 0, lengths: VecDeque::new() }
    }

    fn seal_next(&mut self, buffer: &mut [u8]) -> usize {
        let len = self.stream.write(&mut self.clear, 0);
        buffer[..len].copy_from_slice(&self.clear[..len]);
        self.sealer.seal(PORT, &mut buffer[..len + SEAL_LEN]).expect("it has a header and room for a seal");
        len + SEAL_LEN
    }
}

impl Frames for SealedStream {
    /// The sink could not read a time, so none is written.
    fn write(&mut self, buffer: &mut [u8], _: u32) -> usize {
        let Some(len) = self.lengths.pop_front() else { return self.seal_next(buffer) };
        buffer[..len].copy_from_slice(&self.stock[self.taken..][..len]);
        self.taken += len;
        len
    }

    fn prepare(&mut self) {
        self.stock.drain(..std::mem::take(&mut self.taken));
        let mut buffer = [0; MAX_LEN];
        while self.lengths.len() < STOCK_FRAMES && self.stock.len() + MAX_LEN <= STOCK_BYTES {
            let len = self.seal_next(&mut buffer);
            self.stock.extend_from_slice(&buffer[..len]);
            self.lengths.push_back(len);
        }
    }
}
