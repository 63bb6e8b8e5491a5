//! Real DPDK, through a ring device that receives what it sends. One test, since DPDK starts once.

use std::sync::mpsc;

use arrayvec::ArrayVec;
use dpdk::{
    Device, Eal, Health, Mbuf, Mempool, PoolSetup, Port, PortSetup, RxQueue, Tuning, TxQueue,
};

const BUFFERS: u32 = 4096;

#[test]
fn owners_keep_their_contracts() {
    assert!(Device::open("net_ring0").is_err(), "DPDK has not started");
    let arguments = "--no-huge -m 64 --no-pci --no-shconf --no-telemetry --lcores".split(' ');
    let lcores = format!("(0,1)@{}", first_allowed_cpu());
    let eal = Eal::init(&Vec::from_iter(arguments.chain([lcores.as_str()]))).unwrap();
    assert!(Eal::init(&["--no-huge"]).is_err());

    let setup = PoolSetup {
        buffers: BUFFERS,
        frame_room: 2048,
        node: None,
        dma: false,
    };
    let pool = Mempool::new(setup).unwrap();
    a_pool_runs_out_and_refills(pool);
    a_copy_is_edited_apart_from_its_original(pool);
    a_failure_carries_the_drivers_words();

    let setup = PortSetup {
        pool,
        rx_queues: 1,
        rx_descriptors: 512,
        tx_descriptors: 512,
        tuning: Tuning::default(),
        fallback_mtu: None,
    };
    let device = Device::open("net_ring0").unwrap();
    assert!(Device::open("net_ring0").is_err());
    let (port, mut rx, mut tx) = device.start(setup).unwrap();
    assert!(port.link().unwrap().up);

    assert!(eal.launch(2, || ()).is_err());
    let (done, outcome) = mpsc::channel();
    let job = move || done.send(overfill(pool, &mut rx[0], &mut tx)).unwrap();
    eal.launch(1, job).unwrap().join();
    let (sent, received) = outcome.recv().unwrap();
    assert_eq!(received, Vec::from_iter(0..sent));
    assert_eq!(pool.in_use(), 0);
    a_drivers_events_show_in_its_health(&port);
}

/// Raises events on port 0 by the call that drivers use.
#[allow(unsafe_code)]
fn a_drivers_events_show_in_its_health(port: &Port) {
    use dpdk_sys::{
        RTE_ETH_EVENT_ERR_RECOVERING, RTE_ETH_EVENT_INTR_RESET, RTE_ETH_EVENT_RECOVERY_SUCCESS,
    };
    unsafe extern "C" {
        static mut rte_eth_devices: u8;
        fn rte_eth_dev_callback_process(device: *mut u8, event: u32, result: *mut u8) -> i32;
    }
    assert_eq!(port.health(), Health::Healthy);
    for (event, health) in [
        (RTE_ETH_EVENT_ERR_RECOVERING, Health::Recovering),
        (RTE_ETH_EVENT_RECOVERY_SUCCESS, Health::Healthy),
        (RTE_ETH_EVENT_INTR_RESET, Health::Reset),
        (RTE_ETH_EVENT_RECOVERY_SUCCESS, Health::Reset),
    ] {
        let nothing = std::ptr::null_mut();
        // SAFETY: the array starts with port 0, which is open.
        unsafe { rte_eth_dev_callback_process(&raw mut rte_eth_devices, event, nothing) };
        assert_eq!(port.health(), health);
    }
}

fn first_allowed_cpu() -> String {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let list = status.split("Cpus_allowed_list:").nth(1).unwrap().trim();
    list.chars().take_while(char::is_ascii_digit).collect()
}

fn a_pool_runs_out_and_refills(pool: Mempool) {
    assert!(pool.frame(&[0; 2049]).is_none());
    let mut frames = Vec::from_iter(std::iter::from_fn(|| pool.frame(&[7; 2048])));
    assert_eq!((frames.len() as u32, pool.in_use()), (BUFFERS, BUFFERS));
    frames[0].data_mut().fill(9);
    assert_eq!(frames[0].frame_len(), 2048);
    assert_eq!(frames[0].data(), [9; 2048]);
    assert_eq!(frames[1].data(), [7; 2048]);
    drop(frames);
    assert_eq!(pool.in_use(), 0);
}

fn a_copy_is_edited_apart_from_its_original(pool: Mempool) {
    let mut original = pool.frame(&[1, 2, 3]).unwrap();
    let mut copy = original.duplicate().unwrap();
    assert!(copy.prepend(2) && !copy.prepend(1000));
    copy.data_mut()[..3].fill(9);
    assert!(original.trim_front(1) && !original.trim_front(3));
    assert_eq!((copy.data(), copy.frame_len()), (&[9, 9, 9, 2, 3][..], 5));
    assert_eq!((original.data(), original.frame_len()), (&[2, 3][..], 2));
}

fn a_failure_carries_the_drivers_words() {
    let opened = Device::open("net_pcap0,rx_pcap=/nonexistent/in.pcap");
    let message = opened.err().unwrap().to_string();
    assert!(message.contains("No such file"), "{message}");
}

/// Sends numbered frames until the ring takes only part of a burst, then sends the rest and reads
/// all back. Returns how many were sent, and the numbers received.
fn overfill(pool: Mempool, rx: &mut RxQueue, tx: &mut TxQueue) -> (u32, Vec<u32>) {
    let mut outgoing = ArrayVec::<Mbuf, 30>::new();
    let mut sent = 0u32;
    while outgoing.is_empty() {
        while !outgoing.is_full() {
            outgoing.push(pool.frame(&sent.to_be_bytes()).unwrap());
            sent += 1;
        }
        tx.transmit(&mut outgoing);
    }
    assert!(!outgoing.is_full(), "the ring took part of the last burst");
    let mut received = Vec::new();
    loop {
        let mut incoming = ArrayVec::<Mbuf, 32>::new();
        rx.receive(&mut incoming);
        if incoming.is_empty() {
            return (sent, received);
        }
        let number = |frame: &Mbuf| u32::from_be_bytes(frame.data().try_into().unwrap());
        received.extend(incoming.iter().map(number));
        tx.transmit(&mut outgoing);
    }
}
