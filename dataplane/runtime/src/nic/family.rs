//! What is known of each driver, from DPDK's source. Port set-up, the ring watch and `doctor` all
//! read this table.

/// The NICs of one DPDK driver.
#[derive(Clone, Copy, Debug)]
pub struct Family {
    /// The names that DPDK gives the driver.
    pub names: &'static [&'static str],
    pub reports: Reports,
    pub pauses: Pauses,
    pub filter: Filter,
    /// The VLAN tags that it takes on top of its MTU.
    pub free_tags: u32,
    /// Whether an MTU applies only through `rte_eth_dev_set_mtu`.
    pub mtu_by_call: bool,
    /// Whether a jumbo frame may need several buffers, however large they are.
    pub scatters: bool,
    /// Whether its watchdog runs on DPDK's timers.
    pub uses_timers: bool,
    /// A file under the firmware folder, without which it does not probe.
    pub firmware: Option<&'static str>,
}

/// What `rte_eth_tx_descriptor_status` tells of the transmit ring.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reports {
    Nothing,
    /// Offsets start at the next free descriptor. This many frames may have left unreported.
    FromNextFree {
        unreported: u16,
    },
    /// The same, but the driver asks the NIC about one descriptor in 32 and reads the one after it.
    /// The two agree only if it asks about each, which rules out its vector code.
    OnlyIfEachFrame,
    /// Offsets start at the oldest unreported frame. Reports come every 32 frames, and each call
    /// takes in only two of them.
    FromOldest,
    /// Offsets start at the oldest frame not yet freed. Any transmit call frees, once there are 64.
    FromUnfreed,
}

/// Who decides whether the link obeys pause frames.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pauses {
    Driver,
    /// The driver has no such setting.
    Firmware,
    /// The wire belongs to a host, which may also share it with others.
    Host,
}

/// Whether it can receive frames for other addresses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Filter {
    Opens,
    /// A virtual function can only if its host trusts it, and is not always told.
    IfTrusted,
    Never,
}

/// What is assumed of a driver that is not in the table.
const UNKNOWN: Family = Family {
    names: &[],
    reports: Reports::FromNextFree { unreported: 32 },
    pauses: Pauses::Driver,
    filter: Filter::Opens,
    free_tags: 0,
    mtu_by_call: false,
    scatters: true,
    uses_timers: false,
    firmware: None,
};
const INTEL: Family = Family {
    reports: Reports::OnlyIfEachFrame,
    ..UNKNOWN
};
const INTEL_VF: Family = Family {
    pauses: Pauses::Host,
    filter: Filter::IfTrusted,
    ..INTEL
};
const HYPERVISOR: Family = Family {
    reports: Reports::Nothing,
    pauses: Pauses::Host,
    ..UNKNOWN
};
/// These ask about every frame, and the NIC answers for up to 16 at once.
const BATCHES_OF_16: Reports = Reports::FromNextFree { unreported: 16 };

const FAMILIES: &[Family] = &[
    Family {
        names: &["net_e1000_em"],
        free_tags: 1,
        ..INTEL
    },
    Family {
        names: &["net_e1000_igb"],
        reports: BATCHES_OF_16,
        free_tags: 1,
        ..INTEL
    },
    Family {
        names: &["net_e1000_igb_vf"],
        reports: BATCHES_OF_16,
        free_tags: 1,
        ..INTEL_VF
    },
    Family {
        names: &["net_igc"],
        reports: BATCHES_OF_16,
        free_tags: 2,
        ..INTEL
    },
    Family {
        names: &["net_ixgbe"],
        ..INTEL
    },
    Family {
        names: &["net_ixgbe_vf"],
        ..INTEL_VF
    },
    Family {
        names: &["net_i40e"],
        free_tags: 2,
        ..INTEL
    },
    Family {
        names: &["net_ice"],
        pauses: Pauses::Firmware,
        free_tags: 2,
        firmware: Some("intel/ice/ddp/ice.pkg"),
        ..INTEL
    },
    Family {
        names: &["net_iavf"],
        free_tags: 2,
        ..INTEL_VF
    },
    Family {
        names: &["mlx5_pci", "mlx5_eth", "net_mlx5"],
        reports: Reports::FromOldest,
        free_tags: 1,
        mtu_by_call: true,
        ..UNKNOWN
    },
    Family {
        names: &["net_bnxt"],
        reports: Reports::FromUnfreed,
        free_tags: 2,
        // With scatter it would hold four more rings of buffers for each queue.
        scatters: false,
        ..UNKNOWN
    },
    Family {
        names: &["net_ena"],
        filter: Filter::Never,
        mtu_by_call: true,
        uses_timers: true,
        ..HYPERVISOR
    },
    Family {
        names: &["net_gve"],
        filter: Filter::Never,
        ..HYPERVISOR
    },
    Family {
        names: &["net_virtio"],
        free_tags: 2,
        ..HYPERVISOR
    },
    Family {
        names: &["net_vmxnet3"],
        ..HYPERVISOR
    },
];

impl Family {
    /// A virtual device, on which only the buffers limit a frame.
    pub const VIRTUAL: Self = Self {
        free_tags: 2,
        ..HYPERVISOR
    };

    pub fn of(driver: &str) -> Self {
        let mut known = FAMILIES.iter().copied();
        (known.find(|family| family.names.contains(&driver))).unwrap_or(UNKNOWN)
    }
}
