//! The link that a replay models.

use std::time::Duration;

use crate::support::Scratch;
use crate::support::calls::*;
use crate::support::pcap::{EPOCH, Record};

/// By default a packet costs 38 bytes more than its IP length, and never less than 84.
#[test]
fn small_packets_are_charged_their_overhead_and_padding() {
    for (ip_length, per_second) in [(40, 14_881.0), (60, 12_755.0), (200, 5_252.0)] {
        let frame = Call::v4(1).frame(0, ip_length - 28);
        let offered = (0..(per_second * 1.2) as u32)
            .map(|n| Record::new(Duration::from_secs_f64(f64::from(n) / per_second / 2.0), frame.clone()));
        let sent = Scratch::with_capture(&offered.collect::<Vec<_>>()).replay("in.pcap", "--rate 10mbit").packets;
        let in_half_a_second = sent.iter().filter(|packet| packet.time < EPOCH + Duration::from_millis(500)).count();
        let error = in_half_a_second as f64 * 2.0 / per_second - 1.0;
        assert!(error.abs() < 0.005, "{ip_length}-byte packets left at {} a second", in_half_a_second * 2);
    }
}

#[test]
fn the_link_comes_from_the_configuration_unless_the_command_line_says() {
    let packet = Record::at_millis(0, Call::v4(1).frame(0, 958));
    let scratch = Scratch::with_capture(&[packet.clone(), packet]);
    scratch.write("config", "[link]\nrate = \"1mbit\"\noverhead = 0\n");
    for (options, micros) in [("--config config", 8000), ("--config config --rate 8mbit", 1000), ("--rate 8mbit", 1024)]
    {
        let sent = scratch.replay("in.pcap", options).packets;
        assert_eq!((sent[0].time, (sent[1].time - EPOCH).as_micros()), (EPOCH, micros), "{options}");
    }
}

#[test]
fn the_same_input_gives_the_same_output_and_every_packet_is_accounted_for() {
    let scratch = Scratch::with_capture(&in_time_order((0..60).map(|n| Call::v4(n).talk(2, n.into(), 100))));
    scratch.write("calls", control_file((0..8).map(|n| Call::v4(n).add(ROUTINE, ""))));
    let replay = || scratch.replay("in.pcap", "--rate 2mbit --control calls --replies replies");
    let first = replay();
    let first_replies = scratch.text("replies");
    let second = replay();
    let second_replies = scratch.text("replies");
    assert!(first.packets == second.packets);
    assert_eq!((&first.report, first_replies), (&second.report, second_replies));

    let named_drops: u64 = first.report["drops"].as_object().unwrap().values().map(|n| n.as_u64().unwrap()).sum();
    assert!(named_drops > 3000);
    assert_eq!(named_drops as usize + first.packets.len(), 6000);
    assert_eq!(first.report["classes"]["routine"]["delivered"], 800);
}
