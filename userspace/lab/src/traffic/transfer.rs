//! A checked TCP transfer.

use std::{
    io::{Read, Write},
    net::{IpAddr, Shutdown, TcpListener, TcpStream},
    sync::mpsc,
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::{Namespace, wait_for};

const CHUNK: u64 = 64 * 1024;

/// A transfer that arrived intact.
#[derive(Clone, Copy, Debug)]
pub struct Transfer {
    /// Its size.
    pub bytes: u64,
    /// Time from connecting to the last byte's arrival.
    pub elapsed: Duration,
}

impl Transfer {
    /// Its goodput.
    pub fn megabits_per_second(&self) -> f64 {
        self.bytes as f64 * 8e-6 / self.elapsed.as_secs_f64()
    }
}

/// Sends `bytes` pseudo-random bytes over TCP to `address`, which `to` owns, and checks each there.
pub fn transfer(
    from: impl AsRef<Namespace>,
    to: impl AsRef<Namespace>,
    address: IpAddr,
    bytes: u64,
    timeout: Duration,
) -> Result<Transfer> {
    let listener = to.as_ref().enter(|| Ok(TcpListener::bind((address, 0))?));
    let listener = listener.with_context(|| format!("cannot listen on {address}"))?;
    listener.set_nonblocking(true)?;
    let (server, start) = (listener.local_addr()?, Instant::now());
    let remaining = || timeout.saturating_sub(start.elapsed());
    let sender = from.as_ref().enter(|| Ok(TcpStream::connect_timeout(&server, timeout)?));
    let sender = sender.with_context(|| format!("cannot connect to {server}"))?;
    let (receiver, _) = wait_for("the handshake to end", remaining(), || Ok(listener.accept()?))?;

    thread::scope(|scope| {
        let (done, finished) = mpsc::channel();
        // Whatever goes wrong for the sender shows at the receiver.
        scope.spawn(|| {
            let _ = for_each_chunk(bytes, |_, chunk| Ok((&sender).write_all(chunk)?));
            sender.shutdown(Shutdown::Write)
        });
        let receiving = &receiver;
        let checked = scope.spawn(move || {
            let result = verify(receiving, bytes).map(|()| Transfer { bytes, elapsed: start.elapsed() });
            let _ = done.send(());
            result
        });
        let late = finished.recv_timeout(remaining()).is_err();
        for stream in [&sender, &receiver] {
            let _ = stream.shutdown(Shutdown::Both);
        }
        let result = checked.join().expect("checking does not panic");
        let how = if late { format!("took over {timeout:?}") } else { "failed".into() };
        result.with_context(|| format!("sending {bytes} bytes to {server} {how}"))
    })
}

fn verify(mut stream: impl Read, bytes: u64) -> Result<()> {
    let mut buffer = vec![0; CHUNK as usize];
    for_each_chunk(bytes, |offset, expected| {
        let got = &mut buffer[..expected.len()];
        stream.read_exact(got).with_context(|| format!("the stream stopped after {offset} checked bytes"))?;
        ensure!(got == expected, "the stream is corrupt within {CHUNK} bytes after byte {offset}");
        Ok(())
    })
}

/// Produces the stream, which is the same each time, with each piece's offset.
fn for_each_chunk(bytes: u64, mut take: impl FnMut(u64, &[u8]) -> Result<()>) -> Result<()> {
    let (mut random, mut buffer) = (Xoshiro256PlusPlus::seed_from_u64(bytes), vec![0; CHUNK as usize]);
    (0..bytes).step_by(CHUNK as usize).try_for_each(|offset| {
        let chunk = &mut buffer[..CHUNK.min(bytes - offset) as usize];
        random.fill_bytes(chunk);
        take(offset, chunk)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flipped_bit_or_a_missing_byte_fails_the_check() {
        let mut stream = Vec::new();
        for_each_chunk(100_001, |_, chunk| Ok(stream.write_all(chunk)?)).unwrap();
        verify(&stream[..], 100_001).unwrap();
        assert!(verify(&stream[..100_000], 100_001).unwrap_err().to_string().contains("stopped"));
        stream[100_000] ^= 1;
        assert!(verify(&stream[..], 100_001).unwrap_err().to_string().contains("corrupt"));
    }
}
