//! Who gets a frame when the program does not forward it.

use asnp_ebpf::map;
use asnp_maps::{Counters, MAX_QUEUES, Port};
use asnp_wire::{ETHERNET_LEN, ETHERTYPE_FLOOD};
use libbpf_rs::{MapCore, MapFlags};
use zerocopy::IntoBytes;

use crate::rig::*;

fn with_ethertype(ethertype: u16) -> Vec<u8> {
    let mut bytes = frame(&transit(), 24);
    bytes[12..14].copy_from_slice(&ethertype.to_be_bytes());
    bytes
}

#[test]
fn other_ethertypes_pass_untouched() {
    let rig = Rig::new(true);
    for ethertype in [0x0800, 0x0806, 0x86dd, 0x8100, 0xb588, 0, ETHERTYPE_FLOOD] {
        let frame = with_ethertype(ethertype);
        let counted = Counters { passed: 1, ..Counters::default() };
        assert_eq!(rig.run(&frame), Outcome { verdict: PASS, frame, counted }, "{ethertype:#x}");
    }
}

#[test]
fn an_ethertype_is_redirected_once_it_is_in_the_map() {
    let rig = Rig::new(false);
    assert_eq!(rig.run(&with_ethertype(0x2223)).verdict, PASS);
    rig.map(map::ETHERTYPES).update(0x2223u16.as_bytes(), &[1], MapFlags::ANY).unwrap();
    rig.assert_goes_to_worker(&with_ethertype(0x2223), "a new ethertype");
}

#[test]
fn without_offload_workers_get_every_asnp_frame() {
    let rig = Rig::new(false);
    let frame = frame(&transit(), 24);
    rig.assert_goes_to_worker(&frame, "transit");
    rig.assert_goes_to_worker(&frame[..ETHERNET_LEN], "only an Ethernet header");
}

#[test]
fn each_queue_of_each_port_has_its_own_socket() {
    let rig = Rig::new(false);
    let frame = frame(&transit(), 24);
    let last = MAX_QUEUES as u32 - 1;
    let counted = Counters { no_socket: 1, ..Counters::default() };
    rig.add_socket(OUT, last);
    assert_eq!(rig.run_on_queue(&frame, last), Outcome { verdict: DROP, frame: frame.clone(), counted });
    rig.add_socket(IN, last);
    assert_eq!(rig.run_on_queue(&frame, last).verdict, REDIRECT);
}

#[test]
fn a_queue_past_the_limit_does_not_reach_the_next_ports_socket() {
    let rig = Rig::new(false);
    rig.set(map::PORTS, IN - 1, &rig.ingress);
    assert_eq!(rig.run_on_queue(&frame(&transit(), 24), MAX_QUEUES as u32).verdict, DROP);
}

#[test]
fn frames_from_an_unlisted_interface_are_dropped_and_counted() {
    let rig = Rig::new(true);
    rig.add_socket(0, 0);
    rig.set(map::PORTS, IN, &Port::default());
    let outcome = rig.run(&frame(&transit(), 24));
    assert_eq!((outcome.verdict, outcome.counted.no_socket), (DROP, 1));
}
