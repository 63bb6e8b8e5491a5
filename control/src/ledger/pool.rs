//! How the buffer pool is divided among ports.

use super::Ledger;
use crate::{Code, Refusal};

/// What a port keeps for best-effort and for flows without a burst, however much is set aside.
pub(super) const SHARED_BUFFERS: u32 = 256;
/// The default pool's room for later admissions and for queues: in all, and for each port.
const DEFAULT_ROOM: u64 = 65_536;
const DEFAULT_ROOM_PER_PORT: u64 = 8_192;
/// About 150 GB.
const MAX_POOL: u64 = 1 << 26;

#[derive(Clone, Copy, Default)]
pub(super) struct Pool {
    pub size: u32,
    /// What devices and caches hold.
    overhead: u32,
}

impl Ledger {
    /// Gives each port what its flows have set aside, and an equal share of the rest.
    pub(crate) fn divide_pool(&mut self, asked: Option<u32>, overhead: u32) -> Result<(), Refusal> {
        let ports = self.books.len() as u64;
        let taken = u64::from(overhead) + self.set_aside();
        let least = taken + ports * u64::from(SHARED_BUFFERS);
        let size = asked.map_or(
            taken + DEFAULT_ROOM.max(ports * DEFAULT_ROOM_PER_PORT),
            u64::from,
        );
        let refuse = |cause| Refusal::new(Code::NoBuffers, cause).with("required_buffers", least);
        if size > MAX_POOL {
            let set_aside = self.set_aside();
            return Err(refuse(format!(
                "a pool of {size} buffers is above the limit of {MAX_POOL}; \
                 the flows' bursts take {set_aside}"
            )));
        }
        if size < least {
            return Err(refuse(format!(
                "dpdk.buffers is {size}, but devices hold {overhead}, the flows' bursts take {} \
                 and each port keeps {SHARED_BUFFERS}; set dpdk.buffers to at least {least}",
                self.set_aside()
            )));
        }
        for book in &mut self.books {
            book.port.spec.buffers =
                (book.totals().admitted.buffers + (size - taken) / ports) as u32;
        }
        self.pool = Pool {
            size: size as u32,
            overhead,
        };
        Ok(())
    }

    /// A pool that, after a restart, would let a port set aside `growth` more, which is
    /// `shortfall` too many now. It is enough whether or not today's flows are stored.
    pub(super) fn pool_that_would_do(&self, growth: u64, shortfall: u64) -> u64 {
        let ports = self.books.len() as u64;
        let with_config_flows = u64::from(self.pool.size) + ports * shortfall;
        let room = ports * (growth + u64::from(SHARED_BUFFERS));
        with_config_flows.max(u64::from(self.pool.overhead) + self.set_aside() + room)
    }

    fn set_aside(&self) -> u64 {
        self.books
            .iter()
            .map(|book| book.totals().admitted.buffers)
            .sum()
    }
}
