//! Linux hosts offer a 20 Mbit/s port twice its rate.
//!
//! A shared machine takes the worker's CPU away now and then. The port's rate is therefore judged
//! over the time that the switch says it had, and a spell in which the hosts themselves were held
//! up is measured again.

use std::time::Duration;

use crate::hosts::{Arrival, Hosts, Stream, now};
use crate::switch::{Switch, named, number, skip, wait_until};
use crate::testbed;

const PORT_RATE: f64 = 20e6;
const SPELL: Duration = Duration::from_secs(2);
/// Shorter than any greedy flow's backlog lasts, and than a receive buffer takes to fill.
const HARMLESS_PAUSE: Duration = Duration::from_millis(50);

const VOICE: usize = 0;
const STREAMS: [Stream; 4] = [
    stream(5004, 200, 0.5e6),
    stream(6001, 1400, 17e6),
    stream(6002, 700, 8e6),
    stream(6003, 1100, 14.5e6),
];

const fn stream(port: u16, frame: usize, bits_per_second: f64) -> Stream {
    Stream {
        port,
        frame,
        bits_per_second,
    }
}

fn config(scheduler: &str) -> String {
    format!(
        "
dpdk: {{buffers: 2800}}
ports:
  - {{name: lan, device: 'net_af_packet0,iface=to-left', rate: 1Gbit, peer: wan}}
  - {{name: wan, device: 'net_af_packet1,iface=to-right', rate: 20Mbit, scheduler: {scheduler}}}
flows:
  - {{name: voice, port: wan, rate: 2Mbit, burst: 64KiB, min_frame: 200, match: {{dst_port: 5004}}}}
  - {{name: gold, port: wan, rate: 9Mbit, match: {{dst_port: 6001}}}}
  - {{name: silver, port: wan, rate: 3Mbit, match: {{dst_port: 6002}}}}
"
    )
}

#[test]
fn time_shift_keeps_its_promises() {
    testbed::inside(|| keeps_its_promises("time-shift"));
}

#[test]
fn fmcf_keeps_its_promises() {
    testbed::inside(|| keeps_its_promises("fmcf"));
}

fn keeps_its_promises(scheduler: &str) {
    let switch = Switch::start(&config(scheduler));
    let hosts = Hosts::start(&STREAMS);
    let dropping = |flow| number(&switch.ask(&["flow", "show", flow]), "/stats/dropped") > 0;
    wait_until("the queues fill", || dropping("gold") && dropping("silver"));

    // The last stream is best-effort, which holds the 6 Mbit/s left unreserved.
    judge_a_spell(&switch, &hosts, [9.0, 3.0, 6.0]);

    let add = "flow add bronze --port wan --rate 2Mbit --match dst_port=6003";
    switch.ask(&Vec::from_iter(add.split(' ')));
    wait_until("best-effort empties", || {
        dropping("bronze") && switch.count("wan", "/best_effort/stats/queued_packets") == 0
    });
    judge_a_spell(&switch, &hosts, [9.0, 3.0, 2.0]);

    hosts.stop_sending();
    voice_lost_nothing(&switch, &hosts);
    let report = switch.stop();
    assert_eq!(number(named(&report["ports"], "wan"), "/stats/late"), 0);
    let audited = &named(&report["flows"], "voice")["stats"]["delay_ns"];
    eprintln!("voice delay by the switch's audit, in ns: {audited}");
}

fn judge_a_spell(switch: &Switch, hosts: &Hosts, reserved: [f64; 3]) {
    let mut spells = (0..10)
        .filter_map(|_| Spell::measure(switch, hosts))
        .peekable();
    if spells.peek().is_none() {
        return skip("rates were not judged, because this machine is too busy");
    }
    assert!(
        spells.any(|spell| spell.is_right(reserved)),
        "no spell had the right rates"
    );
}

fn voice_lost_nothing(switch: &Switch, hosts: &Hosts) {
    let missing = || {
        let log = hosts.log.lock().unwrap();
        let arrived = log.arrivals.iter().filter(|seen| seen.stream == VOICE);
        log.sent[VOICE] - arrived.count() as u64
    };
    // Zero, unless the worker was held up for longer than the kernel's ring lasts: about a second.
    let lost_in_kernel = switch.count("lan", "/stats/device/rx_missed");
    wait_until("all voice arrives", || missing() <= lost_in_kernel);
    let voice = switch.ask(&["flow", "show", "voice"]);
    assert_eq!(number(&voice, "/stats/dropped"), 0);
}

/// What reached the right host in a stretch of time.
struct Spell {
    arrivals: Vec<Arrival>,
    /// At least the wire time that the switch lost in it.
    lost: Duration,
}

impl Spell {
    /// None if the machine was too busy for it to mean anything.
    fn measure(switch: &Switch, hosts: &Hosts) -> Option<Self> {
        let lost = || Duration::from_nanos(switch.count("wan", "/stats/lost_ns"));
        hosts.log.lock().unwrap().longest_pause = Duration::ZERO;
        let (lost_before, start) = (lost(), now());
        let after_the_end = |seen: &Arrival| seen.received > start + SPELL + HARMLESS_PAUSE;
        let last = || hosts.log.lock().unwrap().arrivals.last().copied();
        wait_until("it ends", || last().as_ref().is_some_and(after_the_end));
        let lost = lost() - lost_before;
        let log = hosts.log.lock().unwrap();
        let within = |seen: &&Arrival| (start..start + SPELL).contains(&seen.received);
        let arrivals = log.arrivals.iter().filter(within).copied().collect();
        (log.longest_pause < HARMLESS_PAUSE && lost < SPELL / 4).then_some(Self { arrivals, lost })
    }

    fn of(&self, stream: usize) -> impl Iterator<Item = &Arrival> {
        (self.arrivals.iter()).filter(move |seen| seen.stream == stream)
    }

    /// The greedy streams must share what voice leaves in proportion to their `reserved` rates.
    fn is_right(&self, reserved: [f64; 3]) -> bool {
        let bits =
            |stream: usize| self.of(stream).count() as f64 * STREAMS[stream].bits_per_frame();
        let greedy = [1, 2, 3].map(bits);
        let for_greedy: f64 = greedy.iter().sum();
        let fair = reserved.map(|rate| for_greedy * rate / reserved.iter().sum::<f64>());
        let shares = [0, 1, 2].map(|flow| greedy[flow] / fair[flow]);
        let load = |time: Duration| (for_greedy + bits(VOICE)) / time.as_secs_f64() / PORT_RATE;
        let (of_all_time, of_time_had) = (load(SPELL), load(SPELL - self.lost));
        eprintln!(
            "port {:.2}% ({:.1?} lost), shares {shares:.3?}, voice delay {}",
            100.0 * of_all_time,
            self.lost,
            self.voice_delays()
        );

        // A frame at each edge, and the wire time that may be made up, come to 0.07% too much.
        shares.iter().all(|share| (share - 1.0).abs() <= 0.03)
            && of_time_had >= 0.98
            && of_all_time <= 1.001
    }

    /// From `send` on one host to the other's kernel. Reported, and not judged.
    fn voice_delays(&self) -> String {
        let delay = |seen: &Arrival| seen.received.saturating_sub(seen.sent);
        let mut delays = Vec::from_iter(self.of(VOICE).map(delay));
        delays.sort();
        let [p50, p99, max] = [50, 99, 100].map(|rank| delays[(delays.len() - 1) * rank / 100]);
        format!("p50 {p50:.2?}, p99 {p99:.2?}, max {max:.2?}")
    }
}
