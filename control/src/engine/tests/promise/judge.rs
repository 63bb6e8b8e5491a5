//! Decides whether a flow got what its operator was told. It knows when each packet entered and
//! left, and what was said and when. It uses nothing of the switch, not even its units: times are
//! in nanoseconds, rates in bit/s, and sizes in bytes with the port's overhead.

/// What the operator has been told of a flow.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Terms {
    pub rate: u64,
    pub burst: u64,
    pub has_aqm: bool,
    /// `None` while nothing is promised.
    pub bound: Option<u64>,
}

#[derive(Clone, Copy, Debug)]
pub struct Packet {
    pub entered: u64,
    pub size: u64,
    pub left: Option<u64>,
}

/// One flow, from the request that admits it to the one that removes it.
#[derive(Default)]
pub struct Record {
    /// Each holds from its time until the next one's.
    terms: Vec<(u64, Terms)>,
    /// When the port was given another scheduler, to which all that waited was a new burst.
    pub restarts: Vec<u64>,
    /// The time of a full frame at the lowest rate on the port.
    pub slowest_frame: u64,
    pub packets: Vec<Packet>,
}

/// Of the packets that kept to the flow's rate and burst while it had a bound.
#[derive(Debug, Default)]
pub struct Verdict {
    pub judged: u64,
    /// Each with the time by which it had to leave.
    pub late: Vec<(Packet, u64)>,
    pub lost: Vec<Packet>,
}

/// The part of its burst that a flow has used, in billionths of a bit.
#[derive(Default)]
struct Bucket {
    used: u128,
    at: u64,
}

const fn fine(bytes: u64) -> u128 {
    bytes as u128 * 8_000_000_000
}

impl Bucket {
    fn refill(&mut self, rate: u64, until: u64) {
        let earned = u128::from(rate) * u128::from(until - self.at);
        (self.used, self.at) = (self.used.saturating_sub(earned), until);
    }
}

impl Record {
    pub fn terms(&self) -> Option<Terms> {
        self.terms.last().map(|&(_, terms)| terms)
    }

    /// Between a request and its answer, only what the old and the new terms both promise holds.
    pub fn told(&mut self, asked: u64, answered: u64, new: Terms) {
        let old = self.terms().unwrap_or(Terms { bound: None, ..new });
        let meanwhile = Terms {
            rate: old.rate.min(new.rate),
            burst: old.burst.min(new.burst),
            has_aqm: old.has_aqm || new.has_aqm,
            bound: old.bound.zip(new.bound).map(|(old, new)| old.max(new)),
        };
        self.terms.extend([(asked, meanwhile), (answered, new)]);
    }

    /// Call it once nothing waits in the switch.
    pub fn verdict(&self) -> Verdict {
        let mut verdict = Verdict::default();
        for (packet, due) in self.promised() {
            verdict.judged += 1;
            match packet.left {
                None => verdict.lost.push(packet),
                Some(left) if left > due => verdict.late.push((packet, due)),
                Some(_) => {}
            }
        }
        verdict
    }

    /// The packets that have a deadline, each with that.
    fn promised(&self) -> Vec<(Packet, u64)> {
        let (mut promised, mut bucket) = (Vec::<(Packet, u64)>::new(), Bucket::default());
        let (mut period, mut last_left) = (0, 0);
        // A flow that was refused has no terms.
        for packet in self.packets.iter().filter(|_| !self.terms.is_empty()) {
            while let Some(&(from, next)) = self.terms.get(period + 1)
                && from <= packet.entered
            {
                let Terms { rate, bound, .. } = self.terms[period].1;
                bucket.refill(rate, from);
                // What still waits is part of the burst under a new rate, scheduler or bound.
                if next.rate != rate || bound.is_none() || self.restarts.contains(&from) {
                    bucket.used = bucket.used.max(fine(self.waiting_at(from)));
                }
                // A link that was down may have emptied the queue only now.
                if bound.is_none() {
                    last_left = last_left.max(from);
                }
                period += 1;
            }
            let terms = self.terms[period].1;
            bucket.refill(terms.rate, packet.entered);
            // Once its queue has emptied, a flow owes little for the spare capacity that it has
            // used: a burst, and the time by which it can have got ahead of the slowest flow.
            if let Some(idle) = packet.entered.checked_sub(last_left) {
                let [lead, earned] = [self.slowest_frame, idle]
                    .map(|time| u128::from(terms.rate) * u128::from(time));
                bucket.used = bucket
                    .used
                    .min((fine(terms.burst) + lead).saturating_sub(earned));
            }
            bucket.used += fine(packet.size);
            last_left = last_left.max(packet.left.unwrap_or(0));
            if bucket.used <= fine(terms.burst) {
                promised.extend(self.deadline(packet, period).map(|due| (*packet, due)));
            } else if terms.has_aqm {
                // Queue management may now drop or pass any packet that waits.
                promised.retain(|(earlier, due)| earlier.left.unwrap_or(*due) < packet.entered);
            }
        }
        promised
    }

    /// A packet is held to the longest bound that is stated while it waits. It has none if more than
    /// a burst waits when its flow's rate is lowered, or its port's scheduler changed.
    fn deadline(&self, packet: &Packet, period: usize) -> Option<u64> {
        let mut due = packet.entered + self.terms[period].1.bound?;
        for pair in self.terms[period..].windows(2) {
            let [(_, old), (from, new)] = [pair[0], pair[1]];
            if from > packet.left.unwrap_or(due) {
                break;
            }
            let restarts = self.restarts.contains(&from);
            let backlog = || self.waiting_at(from) + self.lost_between(packet.entered..from);
            if (restarts || new.rate < old.rate) && backlog() > old.burst {
                return None;
            }
            if from <= due {
                due = due.max(if restarts { from } else { packet.entered } + new.bound?);
            }
        }
        Some(due)
    }

    /// There is no telling how long these waited.
    fn lost_between(&self, times: std::ops::Range<u64>) -> u64 {
        let lost = self.packets.iter().filter(|packet| packet.left.is_none());
        let lost = lost.filter(|packet| times.contains(&packet.entered));
        lost.map(|packet| packet.size).sum()
    }

    fn waiting_at(&self, time: u64) -> u64 {
        let waits = |packet: &&Packet| packet.entered < time && packet.left > Some(time);
        self.packets
            .iter()
            .filter(waits)
            .map(|packet| packet.size)
            .sum()
    }
}

#[test]
fn it_tells_late_lost_and_excess_packets_apart() {
    let mut record = Record::default();
    // A byte a microsecond.
    let terms = |bound| Terms {
        rate: 8_000_000,
        burst: 200,
        has_aqm: false,
        bound: Some(bound),
    };
    record.told(0, 10, terms(250_000));
    record.told(2_100_000, 2_200_000, terms(400_000));
    let packet = |entered, left| Packet {
        entered,
        size: 100,
        left,
    };
    record.packets = vec![
        // Before the answer.
        packet(5, Some(900_000)),
        packet(1_000_000, Some(1_250_000)),
        packet(1_000_000, Some(1_250_001)),
        // Beyond the burst.
        packet(1_000_000, None),
        // Under a bound that grows while it waits.
        packet(2_000_000, Some(2_400_000)),
        packet(3_000_000, None),
    ];
    let verdict = record.verdict();
    assert_eq!((verdict.judged, verdict.late.len()), (4, 1));
    assert_eq!((verdict.late[0].1, verdict.lost.len()), (1_250_000, 1));
    assert_eq!(verdict.lost[0].entered, 3_000_000);
}
