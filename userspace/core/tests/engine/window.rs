//! Duplicate suppression.

use std::{collections::HashSet, time::Duration};

use asnp_core::{
    DropReason::{self, Duplicate, OriginsFull, TooOld},
    Instant, Node,
};
use asnp_wire::Flags;
use proptest::{prelude::*, test_runner::RngSeed};

use crate::*;

impl Relay {
    /// Why the packet is not relayed, if it is not.
    fn refusal(&mut self, origin: NodeId, epoch: u32, sequence: u32) -> Option<DropReason> {
        let mut header = header(Mode::GRADIENT, origin, epoch, sequence);
        header.flags = Flags::COPIED;
        match self.receive(&header, &[], &[]) {
            Verdict::Send { .. } => None,
            Verdict::Drop(reason) => Some(reason),
            Verdict::Done => panic!("a transit frame was kept"),
        }
    }
}

fn small(window: u32) -> Relay {
    let mut config = Config::default();
    (config.limits.origins, config.limits.duplicate_window) = (16, window);
    Relay::new(config)
}

#[test]
fn a_copy_50_000_packets_late_is_recognized_and_a_much_older_one_is_too_old() {
    let mut relay = Relay::new(Config::default());
    let straggler = 150_001;
    for sequence in (0..=200_000).filter(|&sequence| sequence != straggler) {
        assert_eq!(relay.refusal(SOURCE, 1, sequence), None);
    }
    assert_eq!(relay.refusal(SOURCE, 1, 150_000), Some(Duplicate));
    assert_eq!(relay.refusal(SOURCE, 1, straggler), None);
    assert_eq!(relay.refusal(SOURCE, 1, straggler), Some(Duplicate));
    assert_eq!(relay.refusal(SOURCE, 1, 200_000 - 65_536), Some(Duplicate));
    assert_eq!(relay.refusal(SOURCE, 1, 200_000 - 65_536 - 32), Some(TooOld));
    assert_eq!([Duplicate, TooOld].map(|reason| relay.engine.counters.dropped(reason)), [3, 1]);
}

#[test]
fn each_epoch_of_each_origin_has_its_own_window() {
    let mut relay = small(64);
    for expected in [None, Some(Duplicate)] {
        for (origin, epoch, sequence) in [(SOURCE, 1, u32::MAX), (SOURCE, 2, 0), (NodeId(101), 2, 0)] {
            assert_eq!(relay.refusal(origin, epoch, sequence), expected);
        }
    }
}

#[test]
fn a_full_table_refuses_new_origins_until_silent_ones_are_swept() {
    let mut relay = small(64);
    for (origin, sequence) in (100..116).flat_map(|origin| [(origin, 0), (origin, 40)]) {
        assert_eq!(relay.refusal(NodeId(origin), 1, sequence), None);
    }
    assert_eq!(relay.refusal(NodeId(116), 1, 0), Some(OriginsFull));

    let mut node = Node::new(Arc::clone(&relay.shared), Instant::ZERO, 1);
    for second in 1..=35 {
        assert_eq!(relay.shared.origins(), 16, "at {second} s");
        assert_eq!(relay.refusal(SOURCE, 1, second as u32), None);
        node.handle_timeout(Instant::ZERO + Duration::from_secs(second));
    }
    assert_eq!(relay.shared.origins(), 1);
    // The new origins inherit rings, which must have been wiped.
    for (origin, sequence) in (116..131).flat_map(|origin| [(origin, 40), (origin, 0)]) {
        assert_eq!(relay.refusal(NodeId(origin), 1, sequence), None);
    }
    assert_eq!(relay.refusal(SOURCE, 1, 0), Some(Duplicate));
}

#[test]
fn a_full_table_lets_a_transit_packet_through_if_it_has_no_copies() {
    let mut relay = small(64);
    (100..116).for_each(|origin| assert_eq!(relay.refusal(NodeId(origin), 1, 0), None));
    let mut lone = header(Mode::GRADIENT, NodeId(116), 1, 0);
    assert!(matches!(relay.receive(&lone, &[], &[]), Verdict::Send { .. }));
    lone.set_destination(RELAY);
    assert_eq!(relay.receive(&lone, &[], &[]), Verdict::Drop(OriginsFull));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn the_window_agrees_with_a_set_except_on_what_is_too_old(
        window in 64..300_u32,
        start in prop_oneof![Just(0), any::<u32>(), Just(u32::MAX - 500)],
        steps in prop::collection::vec(prop_oneof![-3..6, -40..50, -400..400], 1..500),
    ) {
        let (mut relay, mut seen) = (small(window), HashSet::new());
        let (mut sequence, mut newest) = (start, 0);
        for step in steps {
            sequence = sequence.saturating_add_signed(step);
            newest = sequence.max(newest);
            match relay.refusal(SOURCE, 1, sequence) {
                None => prop_assert!(seen.insert(sequence)),
                Some(Duplicate) => prop_assert!(seen.contains(&sequence)),
                other => prop_assert!(other == Some(TooOld) && newest - sequence > window),
            }
        }
    }
}
