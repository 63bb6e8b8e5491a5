//! What a port counts.

use std::ops::{Index, IndexMut};

use shiftplane_sched::Nanos;

macro_rules! drop_reasons {
    ($($(#[$doc:meta])* $variant:ident $name:literal,)*) => {
        /// Why a frame was dropped.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum DropReason {
            $($(#[$doc])* $variant,)*
        }

        impl DropReason {
            pub const ALL: &[Self] = &[$(Self::$variant,)*];

            /// Its name in reports.
            pub const fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }
        }
    };
}

drop_reasons! {
    /// Its flow's queue was at `queue_limit`.
    QueueLimit "queue_limit",
    /// The shared buffers were short, and its flow had its share of them.
    NoBuffer "no_buffer",
    /// Its flow or connection was over its share, and gave the buffer to another.
    PushedOut "pushed_out",
    /// CoDel found a standing queue, and the sender does not use ECN.
    Codel "codel",
    /// It was longer than the egress port's `max_frame`.
    Oversize "oversize",
    /// The egress port's link was down.
    LinkDown "link_down",
    /// The device would not take it.
    DeviceRefused "device_refused",
    /// It was still queued when the switch stopped.
    Shutdown "shutdown",
    /// It had nowhere to go. This and those below count on the port that received the frame.
    NoRoute "no_route",
    /// The worker that owns its egress port was too far behind.
    HandoffFull "handoff_full",
    /// It was too short to bridge, or its source was no station's address.
    Malformed "malformed",
    /// The port does not carry its VLAN.
    Vlan "vlan",
    /// It was for an address that 802.1D keeps to one link.
    ReservedAddress "reserved_address",
    /// Its destination is behind the port it came from.
    SamePort "same_port",
    /// It needed flooding, and the port was flooding all it may.
    FloodLimit "flood_limit",
}

/// A count for each [`DropReason`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Drops([u64; DropReason::ALL.len()]);

impl Drops {
    pub fn iter(&self) -> impl Iterator<Item = (DropReason, u64)> + '_ {
        DropReason::ALL.iter().map(|&reason| (reason, self[reason]))
    }

    pub fn total(&self) -> u64 {
        self.0.iter().sum()
    }
}

impl Index<DropReason> for Drops {
    type Output = u64;

    fn index(&self, reason: DropReason) -> &u64 {
        &self.0[reason as usize]
    }
}

impl IndexMut<DropReason> for Drops {
    fn index_mut(&mut self, reason: DropReason) -> &mut u64 {
        &mut self.0[reason as usize]
    }
}

/// One flow's counters since it was admitted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct FlowStats {
    pub tx_packets: u64,
    /// Frame bytes, without padding or overhead.
    pub tx_bytes: u64,
    pub dropped: u64,
    /// Packets that missed their deadline for any reason but a stall.
    pub late: u64,
    /// Packets that missed their deadline only because the wire stalled.
    pub late_stalled: u64,
    /// Packets that missed their deadline only because the worker had more to do than it could.
    pub late_overloaded: u64,
    pub max_delay: Nanos,
    pub queued_packets: u32,
    /// Whether it has a backlog, or the clock has not passed its last stamp.
    pub live: bool,
}

/// One port's counters since it started.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PortStats {
    /// Received on this port, whichever port they were sent to.
    pub rx_packets: u64,
    pub tx_packets: u64,
    /// Frame bytes, without padding or overhead.
    pub tx_bytes: u64,
    /// Bytes of wire time used.
    pub tx_charged_bytes: u64,
    pub drops: Drops,
    /// Extra frames made by flooding what this port received.
    pub flood_copies: u64,
    /// Frames whose source found no room in the bridge's table.
    pub not_learnt: u64,
    /// Packets that CoDel marked in place of dropping them.
    pub ecn_marked: u64,
    pub late: u64,
    pub late_stalled: u64,
    pub late_overloaded: u64,
    pub max_delay: Nanos,
    /// Times the wire ran dry while packets waited, because the worker or the device was held up.
    pub stalls: u64,
    /// How long those lasted in all.
    pub stalled: Nanos,
    /// The part of that which was beyond `catch_up`, and so never made up.
    pub lost: Nanos,
    pub queued_packets: u32,
    pub link_up: bool,
    /// Whether the device has stopped taking frames.
    pub device_stuck: bool,
}
