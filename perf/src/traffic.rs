//! The test frames. `bpf/sink.c` checks the same layout.
//!
//! | Bytes | Content |
//! |---|---|
//! | 0..50 | Headers, then filler |
//! | 50..64 | The label: trial, sequence number, time of sending, and a check of these and the length |
//! | 64.. | A pattern that depends only on the offset, so that a buffer is filled once |

use std::{
    fmt,
    hash::{BuildHasher, RandomState},
    net::Ipv4Addr,
    str::FromStr,
    sync::{
        LazyLock,
        atomic::{AtomicU32, Ordering},
    },
};

use asnp_wire::{
    ETHERTYPE_FLOOD, ETHERTYPE_LINK, Epoch, Extension, Flags, Frame, HEADER_LEN, Header, Kind, Mac, Mode,
    NodeId, SEAL_LEN,
};
use etherparse::PacketBuilder;
use serde::{Serialize, Serializer};

/// The origin of every test frame.
pub const GENERATOR: NodeId = NodeId(1);
/// The node under test.
pub const ROUTER: NodeId = NodeId(2);
/// The destination of every test frame.
pub const SINK: NodeId = NodeId(3);
/// The source of IP test frames, from the range that RFC 2544 reserves.
pub const GENERATOR_IP: Ipv4Addr = Ipv4Addr::new(198, 18, 0, 1);
/// The destination of IP test frames.
pub const SINK_IP: Ipv4Addr = Ipv4Addr::new(198, 19, 0, 1);

/// The shortest frame, and the part of any frame that changes from one to the next.
pub const MIN_LEN: usize = 64;
/// The shortest frame once it is sealed.
pub const MIN_SEALED_LEN: usize = MIN_LEN + SEAL_LEN;
/// The longest frame on a link with an MTU of 1500.
pub const MAX_LEN: usize = 1514;

const LABEL_AT: usize = 50;
const FILLER: u8 = 0xA5;
const SCATTER: u64 = 0x9E37_79B9_7F4A_7C15;
const TOPIC: NodeId = NodeId(0x7065_7266);
const DISCARD_PORT: u16 = 9;

/// The length of the frames, Ethernet header included and checksum not.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Size {
    /// All the same.
    Fixed(usize),
    /// Seven of 64 bytes, four of 590 and one of 1514 in every twelve.
    Imix,
}

impl Size {
    /// The length on the wire of sealed frames, which cannot be as short as others.
    pub fn sealed(self) -> Self {
        match self {
            Self::Fixed(len) => Self::Fixed(len.max(MIN_SEALED_LEN)),
            Self::Imix => self,
        }
    }

    fn cycle(self) -> Vec<usize> {
        match self {
            Self::Fixed(len) => vec![len],
            Self::Imix => vec![64, 590, 64, 64, 590, 64, MAX_LEN, 64, 590, 64, 64, 590],
        }
    }
}

impl FromStr for Size {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.parse() {
            Ok(len @ MIN_LEN..=MAX_LEN) => Ok(Self::Fixed(len)),
            _ if text.eq_ignore_ascii_case("imix") => Ok(Self::Imix),
            _ => Err(format!("give a number of bytes from {MIN_LEN} to {MAX_LEN}, or `imix`")),
        }
    }
}

impl fmt::Display for Size {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Fixed(len) => write!(f, "{len}-byte"),
            Self::Imix => f.write_str("IMIX"),
        }
    }
}

impl Serialize for Size {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Fixed(len) => len.serialize(serializer),
            Self::Imix => serializer.serialize_str("imix"),
        }
    }
}

/// The headers that the frames carry.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Shape {
    /// Unicast along a gradient, from node 1 to node 3
    Gradient,
    /// A braid of width two that names node 2 as its relay
    Braid,
    /// Selective flooding towards node 3
    Selective,
    /// Flooding with Pruning; every third frame is a duplicate
    Flood,
    /// Plain UDP from 198.18.0.1 to 198.19.0.1
    Udp,
}

impl Shape {
    /// The first bytes of a frame of `len` bytes, yet to be numbered.
    fn head(self, len: usize, sender: Mac, receiver: Mac) -> [u8; MIN_LEN] {
        let (ethertype, kind, mode, destination) = match self {
            Self::Gradient => (ETHERTYPE_LINK, Kind::IP, Mode::GRADIENT, SINK),
            Self::Braid => (ETHERTYPE_LINK, Kind::IP, Mode::BRAID, SINK),
            Self::Selective => (ETHERTYPE_LINK, Kind::IP, Mode::SELECTIVE, SINK),
            Self::Flood => (ETHERTYPE_FLOOD, Kind::DATASET, Mode::PRUNED, TOPIC),
            Self::Udp => return udp_head(len, sender, receiver),
        };
        let mut header = Header::new(ethertype, kind, mode, GENERATOR, destination);
        if self == Self::Gradient {
            header.set_link(sender, receiver);
        } else {
            header.set_link(sender, Mac::BROADCAST);
            header.flags = Flags::COPIED;
        }
        if self == Self::Selective {
            header.ttl = 3;
        }

        let next_hops = [ROUTER.0.to_be_bytes(), [0; 4]];
        let braid = [Extension::NextHops(&next_hops)];
        let (extensions, headers_len) =
            if self == Self::Braid { (&braid[..], LABEL_AT) } else { (&[][..], HEADER_LEN) };
        let mut buffer = [0; MAX_LEN];
        Frame::write(&mut buffer, &header, extensions, &[FILLER; MAX_LEN][headers_len..len])
            .expect("it fits");
        *buffer.first_chunk().expect("it is longer")
    }
}

fn udp_head(len: usize, sender: Mac, receiver: Mac) -> [u8; MIN_LEN] {
    let builder = PacketBuilder::ethernet2(sender.0, receiver.0)
        .ipv4(GENERATOR_IP.octets(), SINK_IP.octets(), 64)
        .udp(DISCARD_PORT, DISCARD_PORT);
    let headers_len = builder.size(0);
    let mut frame = Vec::new();
    builder.write(&mut frame, &[FILLER; MAX_LEN][headers_len..len]).expect("it fits");
    // The payload will change, so the datagram goes without a checksum.
    frame[headers_len - 2..headers_len].fill(0);
    *frame.first_chunk().expect("it is no shorter")
}

/// A buffer that needs only [`Frames::write`] to become any test frame.
pub fn blank() -> [u8; MAX_LEN] {
    std::array::from_fn(|at| ((at & !7) as u64).wrapping_mul(SCATTER).to_ne_bytes()[at % 8])
}

/// An epoch that this process has not used, and that another is unlikely to have.
pub fn fresh_epoch() -> Epoch {
    static NEXT: LazyLock<AtomicU32> = LazyLock::new(|| (RandomState::new().hash_one(0) as u32).into());
    Epoch(NEXT.fetch_add(SCATTER as u32, Ordering::Relaxed))
}

/// What a generator sends.
pub trait Frames: Send {
    /// Turns a [`blank`] buffer, or one that it has written before, into the next frame. Returns its length.
    ///
    /// The sink times the frame unless `sent_ns` is zero.
    fn write(&mut self, buffer: &mut [u8], sent_ns: u32) -> usize;

    /// Does ahead of time whatever would slow the next burst.
    fn prepare(&mut self) {}
}

#[inline]
fn write_label(frame: &mut [u8], epoch: Epoch, sequence: u32, sent_ns: u32) {
    let (trial, len) = (epoch.0 as u16, frame.len() as u64);
    let numbers = (u64::from(sequence) << 32 | u64::from(sent_ns)).wrapping_mul(SCATTER);
    let check = ((numbers ^ (u64::from(trial) << 16 | len)).wrapping_mul(SCATTER) >> 32) as u32;
    let label = &mut frame[LABEL_AT..MIN_LEN];
    label[..2].copy_from_slice(&trial.to_ne_bytes());
    label[2..6].copy_from_slice(&sequence.to_ne_bytes());
    label[6..10].copy_from_slice(&sent_ns.to_ne_bytes());
    label[10..].copy_from_slice(&check.to_ne_bytes());
}

/// Whether an untimed gradient frame has the payload that goes with its header.
pub fn is_intact(bytes: &[u8]) -> bool {
    let Ok(frame) = Frame::parse(bytes) else { return false };
    let (header, len, mut expected) = (frame.header(), frame.bytes().len(), blank());
    (MIN_LEN..=MAX_LEN).contains(&len) && {
        expected[HEADER_LEN..LABEL_AT].fill(FILLER);
        write_label(&mut expected[..len], header.epoch(), header.sequence(), 0);
        frame.payload() == &expected[HEADER_LEN..len]
    }
}

/// The frames of one trial, in order.
pub struct Stream {
    shape: Shape,
    heads: Vec<([u8; MIN_LEN], usize)>,
    next_head: usize,
    epoch: Epoch,
    sequence: u32,
    since_repeat: u8,
}

impl Stream {
    /// Starts from sequence number 0 in a fresh epoch.
    pub fn new(shape: Shape, size: Size, sender: Mac, receiver: Mac) -> Self {
        Self::with_lengths(shape, size.cycle(), sender, receiver)
    }

    /// Gradient frames that will have `size` once they are sealed, or come as near to it as they can.
    pub fn for_sealing(size: Size, sender: Mac, receiver: Mac) -> Self {
        let lengths = size.cycle().iter().map(|&len| len.max(MIN_SEALED_LEN) - SEAL_LEN).collect();
        Self::with_lengths(Shape::Gradient, lengths, sender, receiver)
    }

    fn with_lengths(shape: Shape, lengths: Vec<usize>, sender: Mac, receiver: Mac) -> Self {
        let heads = lengths.into_iter().map(|len| (shape.head(len, sender, receiver), len)).collect();
        Self { shape, heads, next_head: 0, epoch: fresh_epoch(), sequence: 0, since_repeat: 0 }
    }

    #[inline]
    fn next_sequence(&mut self) -> u32 {
        if self.shape == Shape::Flood {
            self.since_repeat = (self.since_repeat + 1) % 3;
            if self.since_repeat == 0 {
                return self.sequence.wrapping_sub(2);
            }
        }
        let sequence = self.sequence;
        self.sequence = sequence.wrapping_add(1);
        sequence
    }
}

impl Frames for Stream {
    #[inline]
    fn write(&mut self, buffer: &mut [u8], sent_ns: u32) -> usize {
        let (head, len) = self.heads[self.next_head];
        self.next_head = if self.next_head + 1 == self.heads.len() { 0 } else { self.next_head + 1 };
        let sequence = self.next_sequence();

        let frame = &mut buffer[..len];
        frame[..MIN_LEN].copy_from_slice(&head);
        if self.shape != Shape::Udp {
            Frame::parse_mut(frame).expect("made above").header_mut().set_number(self.epoch, sequence);
        }
        write_label(frame, self.epoch, sequence, sent_ns);
        len
    }
}

#[cfg(test)]
pub mod tests {
    use etherparse::{NetSlice, SlicedPacket};

    use super::*;

    /// The first frames of a new stream.
    pub fn frames(shape: Shape, size: Size, count: usize) -> Vec<Vec<u8>> {
        let mut stream = Stream::new(shape, size, Mac([2; 6]), Mac([4; 6]));
        let mut buffer = blank();
        let mut next = || {
            let len = stream.write(&mut buffer, 0);
            buffer[..len].to_vec()
        };
        (0..count).map(|_| next()).collect()
    }

    fn headers(shape: Shape, count: usize) -> Vec<Header> {
        frames(shape, Size::Fixed(64), count).iter().map(|f| *Frame::parse(f).unwrap().header()).collect()
    }

    #[test]
    fn only_a_flood_repeats_every_third_number() {
        let numbers = |shape| headers(shape, 6).iter().map(Header::sequence).collect::<Vec<_>>();
        assert_eq!(numbers(Shape::Flood), [0, 1, 0, 2, 3, 2]);
        assert_eq!(numbers(Shape::Braid), [0, 1, 2, 3, 4, 5]);
    }

    #[test]
    fn each_stream_has_its_own_epoch() {
        assert_ne!(headers(Shape::Gradient, 1)[0].epoch(), headers(Shape::Gradient, 1)[0].epoch());
    }

    #[test]
    fn the_label_leaves_a_braid_its_next_hops() {
        let mut bytes = frames(Shape::Braid, Size::Fixed(64), 1).remove(0);
        let mut frame = Frame::parse_mut(&mut bytes).unwrap();
        assert_eq!(frame.bytes().len(), 64);
        assert_eq!(frame.braid_mut().unwrap().1, [[0, 0, 0, 2], [0; 4]]);
    }

    #[test]
    fn imix_is_seven_four_and_one_valid_datagrams() {
        let frames = frames(Shape::Udp, Size::Imix, 24);
        let count = |len| frames.iter().filter(|frame| frame.len() == len).count();
        assert_eq!([count(64), count(590), count(1514)], [14, 8, 2]);
        for frame in &frames {
            let Some(NetSlice::Ipv4(ip)) = SlicedPacket::from_ethernet(frame).unwrap().net else { panic!() };
            let header = ip.header().to_header();
            assert_eq!(header.header_checksum, header.calc_header_checksum());
            assert_eq!(usize::from(header.total_len), frame.len() - 14);
        }
    }

    #[test]
    fn sizes_outside_an_ethernet_frame_are_refused() {
        assert_eq!("1514".parse(), Ok(Size::Fixed(1514)));
        assert_eq!("IMIX".parse(), Ok(Size::Imix));
        for text in ["63", "1515", "-1", "big", ""] {
            assert!(text.parse::<Size>().is_err(), "{text}");
        }
    }
}
