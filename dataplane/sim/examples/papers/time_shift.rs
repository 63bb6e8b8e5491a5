//! Cobb, Gouda and El-Nahas.

use std::collections::VecDeque;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use shiftplane_sched::Discipline::{self, Scfq, TimeShift, VirtualClock, Wfq};
use shiftplane_sched::{Bytes, FlowId, Link, Pace, Packet, PacketId, Rate, Time};
use shiftplane_sim::Plan;

use crate::rig::{Page, SECOND, cell_port, delay, departure, run};

/// A thousand bits.
const PACKET: u32 = 125;

const HEAD_WAIT: &str = "\
### The wait at the head of a queue (the journal's Theorem 3)

However much its flow has sent, a packet leaves within `Lτ/Rτ + L/R + Lmax/C` of reaching the head of its
queue, with τ taken at that moment. The formula is the one that ends §5 of the conference paper. The property
tests in `dataplane/sim/tests/properties/head_wait.rs` check every packet of random full ports against it, and
find τ with a model of their own. Time-Shift keeps the bound. Virtual Clock and FIFO break it.";

pub fn reproduce(page: &mut Page) {
    page.text("## Time-Shift");
    punishment(page);
    late_fast_flow(page);
    theorems(page);
    page.text(HEAD_WAIT);
}

fn punishment(page: &mut Page) {
    page.text(
        "### Punishment for using spare capacity (§2)

Two flows each reserve half of a port that sends two packets a second. The first uses all of it for
100 s, and then both send at the port's rate. The table gives the longest that the first goes unserved.",
    );
    let unserved = |discipline| {
        let both =
            |half: u64| (1..=1 + u32::from(half >= 200)).map(move |flow| (half * SECOND / 2, flow));
        let fates = run(
            Plan::of_port(cell_port(discipline, 2_000, PACKET, &[1_000; 2])),
            (0..400).flat_map(both),
        );
        let own: Vec<_> = fates
            .iter()
            .filter(|fate| fate.route.0 == 1)
            .map(departure)
            .collect();
        own.windows(2).map(|pair| pair[1] - pair[0]).max().unwrap() as f64 / 1e9 - 0.5
    };
    let printed = [
        (VirtualClock, "50 s"),
        (Wfq, "not punished"),
        (Scfq, "not punished"),
        (TimeShift, "not punished"),
    ];
    let rows = printed.map(|(discipline, paper)| {
        format!("`{discipline}` | {paper} | {} s", unserved(discipline))
    });
    page.table("Discipline | Paper | Ours", rows);
    assert!(unserved(VirtualClock) == 50.0 && unserved(TimeShift) <= 1.0);
    page.text("They agree. Half a second is one packet of the other flow.");
}

fn late_fast_flow(page: &mut Page) {
    page.text(
        "### A fast flow just behind many slow ones (§2)

A port sends a packet a second. Slow flows, which hold 90% of it between them, each send a packet at
once. A flow that holds 10% sends one a moment later, and the table gives that packet's delay. Our
least rate is 1 kbit/s, so the run is a thousand times as fast and its times are scaled back.",
    );
    let delay_behind = |discipline, slow: u32| {
        let mut rates = vec![900_000 / u64::from(slow); slow as usize + 1];
        rates[0] = 100_000;
        let cells = (2..slow + 2).map(|flow| (0, flow)).chain([(1, 1)]);
        let fates = run(
            Plan::of_port(cell_port(discipline, 1_000_000, PACKET, &rates)),
            cells,
        );
        (delay(fates.iter().find(|fate| fate.route.0 == 1).unwrap()) as f64 / 1e6).round()
    };
    let printed = [
        (Scfq, "90 s", "900 s"),
        (VirtualClock, "10 s", "10 s"),
        (Wfq, "10 s", "10 s"),
        (TimeShift, "at most as Virtual Clock", "the same"),
    ];
    let rows = printed.map(|(discipline, few, many)| {
        format!(
            "`{discipline}` | {few} | {} s | {many} | {} s",
            delay_behind(discipline, 90),
            delay_behind(discipline, 900)
        )
    });
    page.table(
        "Discipline | Paper, 90 slow flows | Ours | Paper, 900 | Ours",
        rows,
    );
    assert!(delay_behind(Scfq, 90) == 91.0 && delay_behind(TimeShift, 900) == 2.0);
    page.text(
        "Under SCFQ the paper counts the wait, and we add the packet's own second on the wire. Its 10 s is
the packet's stamp, L/R, which bounds the delay. The packet in fact goes next, after the one on the wire.",
    );
}

fn theorems(page: &mut Page) {
    page.text(
        "### The delay and fairness bounds (Theorems 1 and 2)

Theorem 1 has every packet gone by `GRC + Lmax/C`. Theorem 2 keeps the stamps of any two backlogged
flows r and s within `Lτ/Rτ + max(Lr/Rr, Ls/Rs) + Lmax/C`, where τ is the flow with the least ideal
arrival. The paper proves both and measures neither. We ran 200,000 packets of 64 to 1,500 bytes from
eight flows that fill the port, each switching at random between silence and a backlog.",
    );
    let rows = [TimeShift, Wfq, Scfq, VirtualClock].map(|discipline| {
        let (lateness, spread) = worst_cases(discipline);
        assert_eq!(lateness <= 1.000_001, discipline != Scfq);
        assert!(discipline != TimeShift || spread <= 1.0);
        assert!(discipline != VirtualClock || spread > 1.0);
        format!("`{discipline}` | {lateness:.2} | {spread:.2}")
    });
    page.table("Discipline | Latest departure after GRC, in Lmax/C | Widest gap between stamps, over Theorem 2's bound", rows);
    page.text("Time-Shift stays within 1 in both columns. SCFQ breaks the first bound and Virtual Clock the second, as\nthe paper says. WFQ stamps from another clock, for which the second bound is not claimed.");
}

/// The worst of each theorem's left side over its right.
fn worst_cases(discipline: Discipline) -> (f64, f64) {
    const PACKETS: u32 = 200_000;
    let rates = [1, 1, 2, 4, 8, 14, 30, 40].map(|megabits| Rate(megabits * 1_000_000));
    let link = Link::new(Rate(100_000_000), Bytes(1_500), rates.len() as u32);
    let mut scheduler = discipline.scheduler(&link);
    let scheduler = scheduler.as_dyn();
    scheduler.reserve_packets(PACKETS + 100);
    (0..)
        .map(FlowId)
        .zip(rates)
        .for_each(|(flow, rate)| scheduler.admit(flow, rate));

    let mut random = ChaCha8Rng::seed_from_u64(1);
    let mut queues = rates.map(|_| VecDeque::<(Packet, Time)>::new());
    let (mut sending, mut clocks) = (rates.map(|_| true), rates.map(|_| Time::ZERO));
    let (mut now, mut ids, mut lateness, mut spread) = (Time::ZERO, 0, 0.0_f64, 0.0_f64);
    let mut wire_free = now;
    let cost = |flow: usize, packet: Packet| Pace::of_flow(rates[flow]).time_for(packet.len);
    while ids < PACKETS {
        for (flow, queue) in queues.iter_mut().enumerate() {
            sending[flow] ^= random.random_bool(0.01);
            while sending[flow] && queue.len() < 8 {
                let packet = Packet {
                    id: PacketId(ids),
                    len: Bytes(random.random_range(64..=1_500)),
                };
                clocks[flow] = clocks[flow].max(now) + cost(flow, packet);
                scheduler.arrive(FlowId(flow as u32), packet, queue.is_empty(), now);
                queue.push_back((packet, clocks[flow]));
                ids += 1;
            }
        }
        let heads = queues.iter().enumerate().filter_map(|(flow, queue)| {
            Some((
                scheduler.stamp(FlowId(flow as u32)),
                cost(flow, queue.front()?.0),
            ))
        });
        spread = spread.max(widest_gap(&heads.collect::<Vec<_>>(), link.frame_time()));
        // The next arrivals just miss this choice, which is the worst moment for them.
        now = wire_free;
        wire_free += link.frame_time();
        if let Some(flow) = scheduler.pick(now) {
            let queue = &mut queues[flow.index()];
            let (sent, clock) = queue.pop_front().unwrap();
            scheduler.depart(flow, sent, queue.front().map(|next| next.0), now);
            wire_free = now + Pace::of_wire(link.rate).time_for(sent.len);
            lateness =
                lateness.max(wire_free.saturating_sub(clock).0 as f64 / link.frame_time().0 as f64);
        }
    }
    (lateness, spread)
}

/// Each head is its stamp and its L/R.
fn widest_gap(heads: &[(Time, Time)], frame_time: Time) -> f64 {
    let tau = heads
        .iter()
        .min_by_key(|&&(stamp, cost)| (stamp - cost, std::cmp::Reverse(stamp)));
    let pairs = heads.iter().flat_map(|r| heads.iter().map(move |s| (r, s)));
    let gaps = pairs.map(|(r, s)| {
        r.0.saturating_sub(s.0).0 as f64 / (tau.unwrap().1 + r.1.max(s.1) + frame_time).0 as f64
    });
    gaps.fold(0.0, f64::max)
}
