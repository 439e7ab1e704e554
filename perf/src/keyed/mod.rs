//! The tester's side of the `keyed` case. The generator and the sink are each a real [`Node`] with the key.

mod neighbor;
mod stream;

use std::{
    fs::File,
    hash::{BuildHasher, RandomState},
    io::{Read, Write},
    os::unix::fs::OpenOptionsExt,
    path::Path,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
};

use anyhow::Result;
use asnp_core::{
    Identity, Instant, Node, PortId, Shared,
    config::Config,
    seal::{Key, Keyring, Sealer},
};
use asnp_maps::Tables;
use asnp_wire::{Mac, NodeId};
use base64::prelude::{BASE64_STANDARD, Engine as _};

use self::{neighbor::Neighbor, stream::SealedStream};
use crate::{
    task::Task,
    traffic::{GENERATOR, SINK, Size, Stream},
};

/// Each end's only port.
const PORT: PortId = PortId(0);

/// The test frames that the sink's program has passed on to be opened.
#[derive(Default)]
struct Samples {
    all: AtomicU64,
    corrupt: AtomicU64,
}

/// A new key, and the two ends that share it with the router.
pub struct Keys {
    keyring: Keyring,
    generator: Arc<Shared>,
    sink: Arc<Shared>,
    samples: Arc<Samples>,
}

impl Keys {
    /// Makes the key, and writes the router's key file.
    pub fn create(file: &Path) -> Result<Self> {
        let mut secret = [0; 32];
        File::open("/dev/urandom")?.read_exact(&mut secret)?;
        let mut file = File::options().write(true).create_new(true).mode(0o600).open(file)?;
        writeln!(file, "asnp-key-v1:{}", BASE64_STANDARD.encode(secret))?;

        let end = |node| {
            let identity = Identity { node, name: String::new(), addresses: Vec::new() };
            Shared::new(Config::default(), identity, Tables::on_heap(64), RandomState::new().hash_one(0))
        };
        let keyring = Keyring::new(Some(Key::new(&secret)), []);
        Ok(Self { keyring, generator: end(GENERATOR)?, sink: end(SINK)?, samples: Arc::default() })
    }

    fn node(&self, id: NodeId) -> Node {
        let shared = if id == GENERATOR { &self.generator } else { &self.sink };
        let mut node = Node::new(Arc::clone(shared), Instant::ZERO, id.0.into());
        node.set_keys(self.keyring.clone());
        node
    }

    /// Acts as `id` on an interface in this thread's namespace, until the task is dropped.
    pub fn spawn_neighbor(&self, id: NodeId, interface: &str, mac: Mac) -> Result<Task> {
        let mut neighbor = Neighbor::new(self.node(id), interface, mac, Arc::clone(&self.samples))?;
        Task::spawn("neighbor", move || neighbor.step())
    }

    /// Test frames in the session of the generator's neighbour, which must have been spawned.
    pub fn stream(&self, size: Size, sender: Mac, receiver: Mac) -> SealedStream {
        SealedStream::new(
            Stream::for_sealing(size, sender, receiver),
            Sealer::new(Arc::clone(&self.generator)),
        )
    }

    /// How many frames the sink has tried to open.
    pub fn samples(&self) -> u64 {
        self.samples.all.load(Relaxed)
    }

    /// How many of them did not open, or had the wrong payload.
    pub fn corrupt_samples(&self) -> u64 {
        self.samples.corrupt.load(Relaxed)
    }
}

#[cfg(test)]
pub mod tests {
    use asnp_core::{Engine, Port};

    use super::{neighbor::Notices, *};
    use crate::traffic::{Frames, blank, is_intact};

    const RECEIVER: Mac = Mac([4; 6]);

    /// The first frames of a new stream, with their key.
    pub fn sealed_frames(size: Size, count: usize) -> (Keys, Vec<Vec<u8>>) {
        let keys = Keys::create(&tempfile::tempdir().unwrap().path().join("key")).unwrap();
        keys.node(GENERATOR);
        let (mut stream, mut buffer) = (keys.stream(size, Mac([2; 6]), RECEIVER), blank());
        let next = |number| {
            // So that both ways of sealing are used.
            if number == count / 2 {
                stream.prepare();
            }
            let len = stream.write(&mut buffer, 0);
            buffer[..len].to_vec()
        };
        let frames = (0..count).map(next).collect();
        (keys, frames)
    }

    #[test]
    fn a_sealed_frame_has_its_size_on_the_wire_and_is_intact_only_once_opened() {
        let (keys, frames) = sealed_frames(Size::Imix, 24);
        let count = |len| frames.iter().filter(|frame| frame.len() == len).count();
        assert_eq!([count(100), count(590), count(1514)], [14, 8, 2]);

        let port = Port { ifindex: 1, mac: RECEIVER, mtu: 1500, up: true, cost: 1 };
        keys.node(SINK).set_port(Instant::ZERO, PORT, Some(port));
        let mut engine = Engine::new(Arc::clone(&keys.sink), 1);
        engine.begin(Instant::ZERO);
        let mut opens = |mut frame: Vec<u8>| {
            let _ = engine.receive(PORT, &mut frame, &mut Notices::default());
            is_intact(&frame)
        };
        for mut frame in frames {
            assert!(!is_intact(&frame) && opens(frame.clone()));
            *frame.last_mut().unwrap() ^= 1;
            assert!(!opens(frame));
        }
    }
}
