//! What the control side can see of the devices.
//!
//! Reading a NIC can take seconds, if its driver waits for a host or for firmware. So each has a
//! thread that reads it, and callers get the last reading.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::time::Duration;

use shiftplane_sched::{Nanos, Rate};
use shiftplane_switch::PortId;

use crate::Error;
use crate::clock::Clock;

const LINK_EVERY: Duration = Duration::from_millis(25);
/// Counters and upkeep come every 250 ms. That is far longer than a memif handshake, so that a retry
/// does not cut one short.
const LINKS_PER_ROUND: u32 = 10;

/// A device's link, and the frames that were lost in it or in the kernel below it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct DeviceStatus {
    pub link_up: bool,
    /// Known only for a physical link that is up.
    pub speed: Option<Rate>,
    /// Lost because the receive ring was full.
    pub rx_missed: u64,
    pub rx_errors: u64,
    /// Times that the driver found the pool empty.
    pub rx_no_buffer: u64,
    pub tx_errors: u64,
    /// Requests to pause that the link's other end sent, where the driver counts them.
    pub pause_frames: u64,
}

/// The control side of one kind of device.
pub(crate) trait Instruments: Send {
    fn read_link(&mut self, status: &mut DeviceStatus);

    fn read_counters(&mut self, status: &mut DeviceStatus);

    /// Why it will carry nothing more in this process.
    fn failure(&self) -> Option<&'static str> {
        None
    }

    /// Whether a reading can sleep.
    fn is_slow(&self) -> bool {
        false
    }

    fn needs_upkeep(&self) -> bool {
        false
    }

    fn upkeep(&mut self) {}
}

/// One running device.
pub(crate) struct Watched {
    name: String,
    is_slow: bool,
    /// `None` once it has closed.
    instruments: Mutex<Option<Box<dyn Instruments>>>,
    last: Mutex<(DeviceStatus, Option<&'static str>)>,
}

impl Watched {
    /// Its thread, if it needs one, ends after it is dropped.
    pub fn new(name: &str, instruments: Box<dyn Instruments>) -> Result<Arc<Self>, Error> {
        let (is_slow, needs_upkeep) = (instruments.is_slow(), instruments.needs_upkeep());
        let watched = Arc::new(Self {
            name: name.to_owned(),
            is_slow,
            instruments: Mutex::new(Some(instruments)),
            last: Mutex::default(),
        });
        watched.read(false);
        if is_slow || needs_upkeep {
            let theirs = Arc::downgrade(&watched);
            let thread = std::thread::Builder::new().name("device-watch".into());
            let watch = move || while Self::watch_a_round(&theirs).is_some() {};
            thread.spawn(watch).map_err(Error::new)?;
        }
        Ok(watched)
    }

    fn watch_a_round(watched: &Weak<Self>) -> Option<()> {
        for turn in 1..=LINKS_PER_ROUND {
            std::thread::sleep(LINK_EVERY);
            watched.upgrade()?.read(turn == LINKS_PER_ROUND);
        }
        let watched = watched.upgrade()?;
        let mut instruments = lock(&watched.instruments);
        let instruments = instruments.as_mut()?;
        if instruments.needs_upkeep() {
            instruments.upkeep();
        }
        Some(())
    }

    pub fn status(&self) -> DeviceStatus {
        if !self.is_slow {
            self.read(true);
        }
        lock(&self.last).0
    }

    fn read(&self, with_counters: bool) {
        if let Some(instruments) = &mut *lock(&self.instruments) {
            let mut status = lock(&self.last).0;
            instruments.read_link(&mut status);
            if with_counters {
                instruments.read_counters(&mut status);
            }
            *lock(&self.last) = (status, instruments.failure());
        }
    }

    /// Takes a last reading, and lets go of the device.
    fn close(&self) {
        self.read(true);
        *lock(&self.instruments) = None;
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Reads the workers' clock and the devices, from any thread.
#[derive(Clone)]
pub struct Monitor {
    clock: Clock,
    devices: Arc<[Arc<Watched>]>,
}

impl Monitor {
    pub(crate) fn new(clock: Clock, devices: Vec<Arc<Watched>>) -> Self {
        let devices = devices.into();
        Self { clock, devices }
    }

    /// The time since launch, as the workers count it.
    pub fn now(&self) -> Nanos {
        self.clock.now()
    }

    /// The device's latest state, or its last if the switch has stopped. It never waits for a NIC.
    pub fn device(&self, port: PortId) -> DeviceStatus {
        let device = self.devices.get(port.index());
        device.map(|device| device.status()).unwrap_or_default()
    }

    /// Fails if a device will carry nothing more in this process.
    pub(crate) fn check(&self) -> Result<(), Error> {
        self.devices
            .iter()
            .try_for_each(|device| match lock(&device.last).1 {
                Some(cause) => Err(Error::new(format!("port `{}`: {cause}", device.name))),
                None => Ok(()),
            })
    }

    pub(crate) fn close(&self) {
        self.devices.iter().for_each(|device| device.close());
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc::{Receiver, Sender, channel};

    use super::*;

    /// A virtual function whose host answers only when told to.
    struct Unanswered {
        asked: Sender<()>,
        answer: Receiver<u64>,
    }

    impl Instruments for Unanswered {
        fn read_link(&mut self, status: &mut DeviceStatus) {
            status.link_up = true;
        }

        fn read_counters(&mut self, status: &mut DeviceStatus) {
            let _ = self.asked.send(());
            status.rx_missed = self
                .answer
                .recv_timeout(Duration::from_secs(60))
                .unwrap_or(0);
        }

        fn is_slow(&self) -> bool {
            true
        }
    }

    #[test]
    fn a_nic_that_is_slow_to_give_its_counters_keeps_no_caller_waiting() {
        let ((asked, questions), (answers, answer)) = (channel(), channel());
        let watched = Watched::new("wan", Box::new(Unanswered { asked, answer })).unwrap();
        questions.recv().unwrap();
        assert!(watched.status().link_up);
        answers.send(7).unwrap();
        questions.recv().unwrap();
        assert_eq!(watched.status().rx_missed, 7);
    }
}
