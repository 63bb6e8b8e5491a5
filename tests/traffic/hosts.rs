//! UDP from the testbed's left host to its right one, timed by the kernel.

use std::io::IoSliceMut;
use std::net::UdpSocket;
use std::os::fd::AsRawFd;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::thread::{JoinHandle, sleep, spawn};
use std::time::{Duration, SystemTime};

use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg, setsockopt, sockopt};
use nix::sys::time::TimeSpec;

use crate::testbed::on_host;

pub const RIGHT: &str = "192.0.2.2";
/// Ethernet, IPv4 and UDP.
const HEADERS: usize = 42;
/// Preamble, FCS and gap.
const OVERHEAD: usize = 24;

/// Evenly spaced frames of one size.
#[derive(Clone, Copy)]
pub struct Stream {
    pub port: u16,
    pub frame: usize,
    pub bits_per_second: f64,
}

impl Stream {
    pub fn bits_per_frame(&self) -> f64 {
        ((self.frame + OVERHEAD) * 8) as f64
    }
}

/// One datagram. Times are on the wall clock, which is what the kernel stamps with.
#[derive(Clone, Copy)]
pub struct Arrival {
    pub stream: usize,
    pub sent: Duration,
    pub received: Duration,
}

#[derive(Default)]
pub struct Log {
    pub sent: Vec<u64>,
    pub arrivals: Vec<Arrival>,
    /// The longest that the hosts were kept from running. Tests may reset it.
    pub longest_pause: Duration,
}

/// Both hosts' programs. They share a thread, so that the switch has a CPU to itself even on two.
pub struct Hosts {
    pub log: Arc<Mutex<Log>>,
    sending: Arc<AtomicBool>,
    running: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
}

impl Hosts {
    pub fn start(streams: &[Stream]) -> Self {
        let mut paths = Vec::from_iter(streams.iter().copied().map(Path::open));
        let mut hosts = Self {
            log: Arc::default(),
            sending: Arc::new(true.into()),
            running: Arc::new(true.into()),
            thread: None,
        };
        hosts.log.lock().unwrap().sent = vec![0; streams.len()];
        let log = Arc::clone(&hosts.log);
        let (sending, running) = (Arc::clone(&hosts.sending), Arc::clone(&hosts.running));
        hosts.thread = Some(spawn(move || {
            let mut last_turn = now();
            while running.load(Relaxed) {
                sleep(Duration::from_micros(200));
                let mut log = log.lock().unwrap();
                let paused = now().saturating_sub(std::mem::replace(&mut last_turn, now()));
                log.longest_pause = log.longest_pause.max(paused);
                for (index, path) in paths.iter_mut().enumerate() {
                    if sending.load(Relaxed) {
                        log.sent[index] += path.send_what_is_due();
                    }
                    log.arrivals
                        .extend(std::iter::from_fn(|| path.receive(index)));
                }
            }
        }));
        hosts
    }

    pub fn stop_sending(&self) {
        self.sending.store(false, Relaxed);
        // Waits out a turn that is under way.
        drop(self.log.lock());
    }
}

impl Drop for Hosts {
    fn drop(&mut self) {
        self.running.store(false, Relaxed);
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

pub fn now() -> Duration {
    SystemTime::UNIX_EPOCH.elapsed().unwrap()
}

/// A socket on the left host, connected to `port` on the right one, and the socket there.
pub fn socket_pair(port: u16) -> (UdpSocket, UdpSocket) {
    let receiver = on_host("right", || UdpSocket::bind((RIGHT, port)).unwrap());
    let sender = on_host("left", || UdpSocket::bind("192.0.2.1:0").unwrap());
    sender.connect((RIGHT, port)).unwrap();
    (sender, receiver)
}

struct Path {
    stream: Stream,
    sender: UdpSocket,
    receiver: UdpSocket,
    due: Duration,
}

impl Path {
    /// How much sending is made up after a pause. It keeps the load up on a busy machine.
    const CATCH_UP: Duration = Duration::from_millis(250);

    fn open(stream: Stream) -> Self {
        let (sender, receiver) = socket_pair(stream.port);
        setsockopt(&receiver, sockopt::ReceiveTimestampns, &true).unwrap();
        setsockopt(&receiver, sockopt::RcvBufForce, &(16 << 20))
            .or_else(|_| setsockopt(&receiver, sockopt::RcvBuf, &(16 << 20)))
            .unwrap();
        Self {
            stream,
            sender,
            receiver,
            due: now(),
        }
    }

    fn send_what_is_due(&mut self) -> u64 {
        let gap = self.stream.bits_per_frame() / self.stream.bits_per_second;
        let (mut sent, until) = (0, now());
        self.due = self.due.max(until - Self::CATCH_UP);
        while self.due <= until {
            let mut payload = vec![0; self.stream.frame - HEADERS];
            payload[..8].copy_from_slice(&(now().as_nanos() as u64).to_ne_bytes());
            self.sender.send(&payload).unwrap();
            self.due += Duration::from_secs_f64(gap);
            sent += 1;
        }
        sent
    }

    fn receive(&self, stream: usize) -> Option<Arrival> {
        let (mut stamp, mut space) = ([0; 8], nix::cmsg_space!(TimeSpec));
        let mut buffers = [IoSliceMut::new(&mut stamp)];
        let (socket, flags) = (self.receiver.as_raw_fd(), MsgFlags::MSG_DONTWAIT);
        let message = recvmsg::<()>(socket, &mut buffers, Some(&mut space), flags).ok()?;
        let Some(ControlMessageOwned::ScmTimestampns(received)) = message.cmsgs().ok()?.next()
        else {
            panic!("the kernel gave no timestamp");
        };
        Some(Arrival {
            stream,
            sent: Duration::from_nanos(u64::from_ne_bytes(stamp)),
            received: received.into(),
        })
    }
}
