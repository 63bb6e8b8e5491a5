//! Ports that the program itself plays, on the worker's own CPU and clock.

use dpdk::Mempool;
use shiftplane_switch::{Burst, Frame};

use crate::Packet;

/// Takes the place of a port's device.
pub trait StandIn: Send {
    /// Called at every poll. It gives the switch frames through `give`, until that returns false.
    fn receive(&mut self, give: &mut dyn FnMut(&[u8]) -> bool);

    /// Sees a frame that the port sends: its first segment, and its whole length.
    fn transmit(&mut self, start: &[u8], len: usize);
}

pub(crate) fn receive(stand_in: &mut dyn StandIn, pool: Mempool, burst: &mut Burst<Packet>) {
    stand_in.receive(&mut |bytes| {
        let frame = (!burst.is_full()).then(|| pool.frame(bytes)).flatten();
        frame.map(|frame| burst.push(Packet(frame))).is_some()
    });
}

pub(crate) fn transmit(stand_in: &mut dyn StandIn, burst: &mut Burst<Packet>) {
    for frame in burst.drain(..) {
        stand_in.transmit(frame.headers(), frame.length().0 as usize);
    }
}
