//! A thread that plays a host on each port: it sends the streams, and counts what comes back.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use etherparse::{PacketBuilder, SlicedPacket, TransportSlice};
use shiftplane_runtime::Endpoint;

use super::cast::Role;

const TURN: Duration = Duration::from_micros(100);
/// How much sending a stream with no declared burst makes up after this thread was held up.
const GREEDY_CATCH_UP: Duration = Duration::from_millis(20);

/// One stream's frames so far.
#[derive(Clone, Copy)]
pub struct Tally {
    pub role: &'static Role,
    pub port: &'static str,
    pub sent: u64,
    pub received: u64,
}

struct Stream {
    tally: Tally,
    frame: Vec<u8>,
    due: Instant,
    gap: Duration,
    catch_up: Duration,
}

#[derive(Default)]
struct Shared {
    streams: Vec<Stream>,
    stopped: bool,
}

pub struct Traffic {
    shared: Arc<Mutex<Shared>>,
    thread: Option<JoinHandle<()>>,
}

impl Traffic {
    pub fn start(mut hosts: Vec<(&'static str, Endpoint)>) -> std::io::Result<Self> {
        let shared = Arc::<Mutex<Shared>>::default();
        let theirs = Arc::clone(&shared);
        let play = move || {
            loop {
                std::thread::sleep(TURN);
                let mut shared = lock(&theirs);
                if shared.stopped {
                    return;
                }
                for (port, host) in &mut hosts {
                    take_turn(port, host, &mut shared.streams);
                }
            }
        };
        let thread = Some(
            std::thread::Builder::new()
                .name("traffic".into())
                .spawn(play)?,
        );
        Ok(Self { shared, thread })
    }

    pub fn add(&self, role: &'static Role, port: &'static str) {
        lock(&self.shared).streams.push(Stream::new(role, port));
    }

    pub fn tallies(&self) -> (Instant, Vec<Tally>) {
        let shared = lock(&self.shared);
        (
            Instant::now(),
            shared.streams.iter().map(|stream| stream.tally).collect(),
        )
    }
}

impl Drop for Traffic {
    fn drop(&mut self) {
        lock(&self.shared).stopped = true;
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

fn lock(shared: &Mutex<Shared>) -> MutexGuard<'_, Shared> {
    shared.lock().unwrap_or_else(PoisonError::into_inner)
}

fn take_turn(port: &str, host: &mut Endpoint, streams: &mut [Stream]) {
    let mut streams = Vec::from_iter(
        streams
            .iter_mut()
            .filter(|stream| stream.tally.port == port),
    );
    streams
        .iter_mut()
        .for_each(|stream| stream.send_what_is_due(host));
    host.receive(|frame| {
        let transport = SlicedPacket::from_ethernet(frame).map(|packet| packet.transport);
        if let Ok(Some(TransportSlice::Udp(udp))) = transport {
            let mut tallies = streams.iter_mut().map(|stream| &mut stream.tally);
            if let Some(tally) = tallies.find(|tally| tally.role.udp_port == udp.destination_port())
            {
                tally.received += 1;
            }
        }
    });
}

impl Stream {
    fn new(role: &'static Role, port: &'static str) -> Self {
        let udp = PacketBuilder::ethernet2([2, 0, 0, 0, 0, 1], [2, 0, 0, 0, 0, 2])
            .ipv4([192, 0, 2, 1], [192, 0, 2, 2], 64)
            .udp(1024, role.udp_port);
        let (payload, mut frame) = (vec![0; role.frame - udp.size(0)], Vec::new());
        udp.write(&mut frame, &payload).expect("it fits a datagram");

        let time_for = |bits| Duration::from_secs_f64(bits / (role.offered * 1e6));
        let gap = time_for(role.bits_per_frame() * f64::from(role.clump));
        // Making up any more would break the burst that the flow declared.
        let within_burst = |burst| time_for(8.0 * f64::from(burst)).saturating_sub(gap);
        Self {
            tally: Tally {
                role,
                port,
                sent: 0,
                received: 0,
            },
            frame,
            due: Instant::now(),
            gap,
            catch_up: role.burst.map_or(GREEDY_CATCH_UP, within_burst),
        }
    }

    fn send_what_is_due(&mut self, host: &mut Endpoint) {
        let now = Instant::now();
        self.due = self.due.max(now - self.catch_up);
        while self.due <= now {
            for _ in 0..self.tally.role.clump {
                self.tally.sent += u64::from(host.send(&self.frame));
            }
            self.due += self.gap;
        }
    }
}
