//! Each discipline serves the packet that its definition names.

use std::collections::VecDeque;

use proptest::prelude::*;
use shiftplane_sched::{Discipline, Nanos, Spare};

use crate::case::{Case, ROUNDING, Sent, guaranteed_rate_clocks, seeded, time_for};

/// Checks that no waiting head had a lower key than the packet served, and that the wire never
/// idled while one waited. A packet waits from `ready`.
fn assert_serves_least(case: &Case, packets: &[Sent], ready: &[f64], keys: &[f64]) {
    let name = case.port.discipline;
    let mut queues = vec![VecDeque::new(); case.flows.len()];
    (0..packets.len()).for_each(|index| queues[packets[index].flow].push_back(index));
    let mut order: Vec<_> = (0..packets.len()).collect();
    order.sort_by(|&a, &b| packets[a].start.total_cmp(&packets[b].start));
    let mut free = 0.0_f64;
    for served in order {
        let (start, heads) = (
            packets[served].start,
            queues.iter().filter_map(|queue| queue.front()),
        );
        let first_ready = heads
            .clone()
            .map(|&head| ready[head])
            .fold(f64::MAX, f64::min);
        assert!(
            (start - free.max(first_ready)).abs() <= ROUNDING,
            "{name} idled or overlapped"
        );
        assert!(
            start >= ready[served] - ROUNDING,
            "{name} sent a packet before its release"
        );
        for &head in heads.filter(|&&head| ready[head] < start - ROUNDING) {
            assert!(
                keys[served] <= keys[head] + ROUNDING,
                "{name} chose {served} over {head}"
            );
        }
        assert_eq!(
            queues[packets[served].flow].pop_front(),
            Some(served),
            "{name} reordered"
        );
        free = packets[served].departure;
    }
}

fn arrivals(packets: &[Sent]) -> Vec<f64> {
    packets.iter().map(|packet| packet.arrival).collect()
}

/// When each packet leaves a fluid server that serves every head in proportion to its rate.
fn fluid_departures(case: &Case, packets: &[Sent]) -> Vec<f64> {
    let mut queues = vec![VecDeque::<(usize, f64)>::new(); case.flows.len()];
    let (mut departures, mut now, mut next) = (vec![0.0; packets.len()], 0.0, 0);
    loop {
        let weight = |index: usize| packets[index].rate.0 as f64;
        let heads = || queues.iter().filter_map(|queue| queue.front());
        let total: f64 = heads().map(|&(index, _)| weight(index)).sum();
        let to_arrival = packets.get(next).map(|packet| packet.arrival - now);
        let steps = heads()
            .map(|&(index, left)| left * total / weight(index))
            .chain(to_arrival);
        let Some(step) = steps.min_by(f64::total_cmp) else {
            return departures;
        };
        now += step;
        for queue in &mut queues {
            if let Some((index, left)) = queue.front_mut() {
                *left -= step * weight(*index) / total;
                if *left < 1e-6 {
                    departures[*index] = now;
                    queue.pop_front();
                }
            }
        }
        if Some(step) == to_arrival {
            queues[packets[next].flow]
                .push_back((next, time_for(packets[next].len, case.port.rate)));
            next += 1;
        }
    }
}

/// `None` if a packet arrives too near the start of another to tell which tag it saw.
fn self_clocked_tags(packets: &[Sent]) -> Option<Vec<f64>> {
    let (mut tags, mut last) = (Vec::<f64>::new(), [0.0_f64; 16]);
    for packet in packets {
        let earlier = || {
            packets
                .iter()
                .zip(&tags)
                .filter(|(other, _)| other.arrival < packet.arrival)
        };
        if earlier().any(|(other, _)| (other.start - packet.arrival).abs() < 1.0) {
            return None;
        }
        let started = earlier().filter(|(other, _)| other.start < packet.arrival);
        let in_service = started
            .max_by(|a, b| a.0.start.total_cmp(&b.0.start))
            .map_or(0.0, |(_, &tag)| tag);
        last[packet.flow] = last[packet.flow].max(in_service) + time_for(packet.len, packet.rate);
        tags.push(last[packet.flow]);
    }
    Some(tags)
}

fn with_and_without_packet_rates(discipline: Discipline, seed: u64) -> [(Case, Vec<Sent>); 2] {
    [
        Case::new(discipline, seed),
        Case::new(discipline, seed).with_packet_rates(seed),
    ]
    .map(|mut case| {
        let packets = case.run_while_rates_fit();
        (case, packets)
    })
}

fn delay_of(case: &Case, packet: &Sent) -> Option<f64> {
    case.flows[packet.flow].delay.map(|delay| delay.0 as f64)
}

fn due_dates(case: &Case, packets: &[Sent]) -> Vec<f64> {
    let each = packets.iter().zip(guaranteed_rate_clocks(packets));
    each.map(|(packet, (start, finish))| {
        delay_of(case, packet).map_or(finish, |delay| start + delay)
    })
    .collect()
}

/// A rate controller holds every flow but best-effort to `max(arrival, previous GRC)`.
fn releases(packets: &[Sent]) -> Vec<f64> {
    let each = packets.iter().zip(guaranteed_rate_clocks(packets));
    each.map(|(packet, (start, _))| {
        if packet.flow == 0 {
            packet.arrival
        } else {
            start
        }
    })
    .collect()
}

proptest! {
    #![proptest_config(seeded(100))]

    #[test]
    fn virtual_clock_serves_the_least_guaranteed_rate_clock(seed: u64) {
        for (case, packets) in with_and_without_packet_rates(Discipline::VirtualClock, seed) {
            assert_serves_least(&case, &packets, &arrivals(&packets), &due_dates(&case, &packets));
        }
    }

    #[test]
    fn wfq_follows_the_fluid_server_to_within_a_frame(seed: u64) {
        for (case, packets) in with_and_without_packet_rates(Discipline::Wfq, seed) {
            let fluid = fluid_departures(&case, &packets);
            assert_serves_least(&case, &packets, &arrivals(&packets), &fluid);
            for (packet, fluid) in packets.iter().zip(fluid) {
                prop_assert!(packet.departure <= fluid + case.frame_time() + ROUNDING);
            }
        }
    }

    #[test]
    fn scfq_stamps_from_the_tag_in_service(seed: u64) {
        for (case, packets) in with_and_without_packet_rates(Discipline::Scfq, seed) {
            let tags = self_clocked_tags(&packets);
            prop_assume!(tags.is_some());
            assert_serves_least(&case, &packets, &arrivals(&packets), &tags.unwrap());
        }
    }

    #[test]
    fn delay_edd_serves_the_earliest_due_date(seed: u64) {
        let case = Case::new(Discipline::DelayEdd, seed);
        let packets = case.run().unwrap();
        assert_serves_least(&case, &packets, &arrivals(&packets), &due_dates(&case, &packets));
    }

    #[test]
    fn rc_edd_does_the_same_among_packets_released(seed: u64) {
        let case = Case::new(Discipline::RcEdd, seed);
        let packets = case.run().unwrap();
        assert_serves_least(&case, &packets, &releases(&packets), &due_dates(&case, &packets));
    }

    #[test]
    fn rcsp_serves_the_shortest_delay_among_packets_released(seed: u64) {
        let case = Case::new(Discipline::Rcsp, seed);
        let packets = case.run().unwrap();
        let level = |packet: &Sent| {
            let delay = |flow: usize| case.flows[flow].delay.unwrap_or(Nanos(u64::MAX));
            (0..case.flows.len()).filter(|&other| delay(other) < delay(packet.flow)).count() as f64
        };
        let each = packets.iter().zip(guaranteed_rate_clocks(&packets));
        let keys: Vec<_> = each.map(|(packet, (start, _))| level(packet) * 1e13 + start).collect();
        assert_serves_least(&case, &packets, &releases(&packets), &keys);
    }

    #[test]
    fn psrg_forgets_early_service(seed: u64) {
        let case = Case::new(Discipline::Psrg, seed);
        let packets = case.run().unwrap();
        let mut resume = [0.0_f64; 16];
        let keys = packets.iter().map(|packet| {
            let deadline = resume[packet.flow].max(packet.arrival) + time_for(packet.len, packet.rate);
            resume[packet.flow] = deadline.min(packet.departure);
            deadline + delay_of(&case, packet).unwrap_or(0.0)
        });
        assert_serves_least(&case, &packets, &arrivals(&packets), &keys.collect::<Vec<_>>());
    }

    #[test]
    fn fifo_serves_in_order_of_arrival(seed: u64) {
        let case = Case::new(Discipline::Fifo, seed);
        let packets = case.run().unwrap();
        prop_assert!(packets.is_sorted_by_key(|packet| packet.departure));
    }

    /// Shreedhar and Varghese's loop, on queues that are all filled at the start.
    #[test]
    fn drr_gives_each_flow_a_quantum_a_round(seed: u64) {
        let mut case = Case::new(Discipline::Drr, seed);
        // Rates that divide the port's would end a quantum exactly on a frame, where rounding decides.
        case.flows.iter_mut().for_each(|terms| terms.rate.0 = terms.rate.0 * 1_000 / 1_013 - 1);
        case.offers.iter_mut().for_each(|offer| offer.at = Nanos::ZERO);
        let packets = case.run().unwrap();
        let mut turns = VecDeque::<(usize, f64, VecDeque<&Sent>)>::new();
        for packet in &packets {
            match turns.iter_mut().find(|turn| turn.0 == packet.flow) {
                Some(turn) => turn.2.push_back(packet),
                None => turns.push_back((packet.flow, 0.0, [packet].into())),
            }
        }
        let mut last = 0.0;
        while let Some((flow, mut deficit, mut queue)) = turns.pop_front() {
            deficit += case.flows[flow].rate.0 as f64 / 8e9 * 100.0 * case.frame_time();
            while let Some(packet) = queue.front().filter(|packet| f64::from(packet.len.0) <= deficit) {
                prop_assert!(packet.departure > last);
                (last, deficit) = (packet.departure, deficit - f64::from(packet.len.0));
                queue.pop_front();
            }
            turns.extend((!queue.is_empty()).then_some((flow, deficit, queue)));
        }
    }

    #[test]
    fn drr_and_the_spare_policies_never_idle(seed: u64) {
        let forms = [Discipline::Mcf, Discipline::Fmcf].into_iter();
        let forms = forms.flat_map(|discipline| [(discipline, Spare::BestEffort), (discipline, Spare::Banked)]);
        for (discipline, spare) in forms.chain([(Discipline::Drr, Spare::Shared)]) {
            let mut case = Case::new(discipline, seed);
            case.port.spare = spare;
            let packets = case.run().unwrap();
            assert_serves_least(&case, &packets, &arrivals(&packets), &vec![0.0; packets.len()]);
        }
    }
}
