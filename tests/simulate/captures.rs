//! pcap and pcapng files, written here byte by byte from their specifications.

use etherparse::PacketBuilder;

use crate::rig::{CONFIG, Rig};

const SNAP: usize = 70;
/// Seconds, nanoseconds, the UDP port, and the frame's length on Ethernet.
const PACKETS: [(u32, u32, u16, usize); 3] = [
    (1_700_000_000, 750_000_000, 5004, 200),
    (1_700_000_001, 250_000_000, 53, 1400),
    (1_700_000_003, 0, 5004, 64),
];

#[derive(Clone, Copy)]
struct Format {
    big_endian: bool,
    ticks_per_second: u64,
    link_type: u16,
}

impl Format {
    const USUAL: Self = Self {
        big_endian: false,
        ticks_per_second: 1_000_000,
        link_type: 1,
    };

    /// Numbers, each with its width in bytes.
    fn fields(self, fields: &[(u64, usize)]) -> Vec<u8> {
        let field = |&(value, width): &(u64, usize)| match self.big_endian {
            true => value.to_be_bytes()[8 - width..].to_vec(),
            false => value.to_le_bytes()[..width].to_vec(),
        };
        fields.iter().flat_map(field).collect()
    }

    /// The captured bytes, and the whole length.
    fn frame(self, port: u16, length: usize) -> (Vec<u8>, u64) {
        let mut frame = match self.link_type {
            1 => [&[2; 12][..], &[8, 0]].concat(),
            113 => vec![0, 0, 0, 1, 0, 6, 2, 2, 2, 2, 2, 2, 0, 0, 8, 0],
            276 => vec![8, 0, 0, 0, 0, 0, 0, 2, 0, 1, 0, 6, 2, 2, 2, 2, 2, 2, 0, 0],
            _ => Vec::new(),
        };
        let builder = PacketBuilder::ipv4([192, 0, 2, 1], [192, 0, 2, 2], 64).udp(9, port);
        builder.write(&mut frame, &vec![0; length - 42]).unwrap();
        (frame[..frame.len().min(SNAP)].to_vec(), frame.len() as u64)
    }

    fn ticks(self, nanos: u32) -> u64 {
        u64::from(nanos) * self.ticks_per_second / 1_000_000_000
    }

    fn pcap(self, packets: &[(u32, u32, u16, usize)]) -> Vec<u8> {
        let magic = if self.ticks_per_second == 1_000_000 {
            0xa1b2_c3d4
        } else {
            0xa1b2_3c4d
        };
        let mut file = self.fields(&[
            (magic, 4),
            (2, 2),
            (4, 2),
            (0, 8),
            (SNAP as u64, 4),
            (self.link_type.into(), 4),
        ]);
        for &(seconds, nanos, port, length) in packets {
            let (data, whole) = self.frame(port, length);
            file.extend(self.fields(&[
                (seconds.into(), 4),
                (self.ticks(nanos), 4),
                (data.len() as u64, 4),
                (whole, 4),
            ]));
            file.extend(data);
        }
        file
    }

    fn block(self, kind: u64, mut body: Vec<u8>) -> Vec<u8> {
        body.resize(body.len().next_multiple_of(4), 0);
        let length = (body.len() as u64 + 12, 4);
        [
            self.fields(&[(kind, 4), length]),
            body,
            self.fields(&[length]),
        ]
        .concat()
    }

    fn pcapng(self, packets: &[(u32, u32, u16, usize)]) -> Vec<u8> {
        self.pcapng_with(&[], packets)
    }

    /// Every block ends with `options`.
    fn pcapng_with(self, options: &[u8], packets: &[(u32, u32, u16, usize)]) -> Vec<u8> {
        let block = |kind, mut body: Vec<u8>| {
            body.resize(body.len().next_multiple_of(4), 0);
            self.block(kind, [&body, options].concat())
        };
        let mut file = block(
            0x0a0d_0d0a,
            self.fields(&[(0x1a2b_3c4d, 4), (1, 2), (0, 2), (u64::MAX, 8)]),
        );
        let mut interface = self.fields(&[(self.link_type.into(), 2), (0, 2), (SNAP as u64, 4)]);
        let resolution = match self.ticks_per_second {
            1_000_000 => None,
            1_024 => Some(0x80 | 10),
            _ => Some(9),
        };
        if let Some(resolution) = resolution {
            interface.extend(self.fields(&[(9, 2), (1, 2), (resolution, 1), (0, 3)]));
        }
        file.extend(block(1, interface));
        for &(seconds, nanos, port, length) in packets {
            let (data, whole) = self.frame(port, length);
            let ticks = u64::from(seconds) * self.ticks_per_second + self.ticks(nanos);
            let head = self.fields(&[
                (0, 4),
                (ticks >> 32, 4),
                (ticks & 0xffff_ffff, 4),
                (data.len() as u64, 4),
                (whole, 4),
            ]);
            file.extend(block(6, [head, data].concat()));
        }
        file
    }
}

fn arrivals(file: Vec<u8>) -> Vec<(u64, String, u32)> {
    let rows = Rig::new(CONFIG).write("t", file).rows("--trace t");
    rows.into_iter()
        .map(|row| (row.arrival_ns, row.flow, row.bytes))
        .collect()
}

fn expected() -> Vec<(u64, String, u32)> {
    let rows = [
        (0, "voice", 200),
        (500_000_000, "best-effort", 1400),
        (2_250_000_000, "voice", 64),
    ];
    rows.map(|(at, flow, bytes)| (at, flow.to_owned(), bytes))
        .into()
}

#[test]
fn every_byte_order_resolution_and_link_type_reads_alike() {
    for big_endian in [false, true] {
        for link_type in [1, 101, 113, 276] {
            for ticks_per_second in [1_000_000, 1_000_000_000, 1_024] {
                let format = Format {
                    big_endian,
                    ticks_per_second,
                    link_type,
                };
                assert_eq!(arrivals(format.pcapng(&PACKETS)), expected());
                if ticks_per_second != 1_024 {
                    assert_eq!(arrivals(format.pcap(&PACKETS)), expected());
                }
            }
        }
    }
}

#[test]
fn each_section_of_a_pcapng_file_has_its_own_interfaces() {
    let second = Format {
        big_endian: true,
        ticks_per_second: 1_000_000_000,
        link_type: 113,
    };
    assert_eq!(
        arrivals(
            [
                Format::USUAL.pcapng(&PACKETS[..1]),
                second.pcapng(&PACKETS[1..])
            ]
            .concat()
        ),
        expected()
    );
}

#[test]
fn no_option_or_block_that_is_not_used_can_fail_a_file() {
    let format = Format {
        ticks_per_second: 1_024,
        ..Format::USUAL
    };
    let ended: &[u8] = b"\x01\0\x04\0text\0\0\0\0";
    let (with_no_end, not_utf_8) = (&ended[..8], b"\x01\0\x02\0\xff\xfe\0\0");
    let (of_the_wrong_length, past_its_block) = (b"\x08\0\x01\0\x07\0\0\0", b"\x02\0\x40\0");
    for options in [
        ended,
        with_no_end,
        not_utf_8,
        of_the_wrong_length,
        past_its_block,
    ] {
        let mut file = format.pcapng_with(options, &PACKETS);
        // Names, statistics, a journal, secrets and a vendor's own, none of them well formed.
        for kind in [4, 5, 9, 10, 0xbad] {
            file.extend(format.block(kind, vec![0xff; 6]));
        }
        assert_eq!(arrivals(file), expected());
    }
}

#[test]
fn obsolete_and_simple_packet_blocks_are_read() {
    let format = Format::USUAL;
    let (data, whole) = format.frame(5004, 64);
    let ticks = 1_700_000_002 * format.ticks_per_second;
    let stamp = [(0, 2), (9, 2), (ticks >> 32, 4), (ticks & 0xffff_ffff, 4)];
    let length = format.fields(&[(whole, 4)]);
    let file = [
        format.pcapng(&PACKETS[..1]),
        format.block(
            2,
            [&format.fields(&stamp)[..], &length, &length, &data].concat(),
        ),
        format.block(3, [length, data].concat()),
    ];
    let second = (1_250_000_000, "voice".to_owned(), 64);
    assert_eq!(arrivals(file.concat())[1..], [second.clone(), second]);
}

#[test]
fn a_file_cut_short_gives_its_whole_frames_and_a_warning() {
    for file in [Format::USUAL.pcap(&PACKETS), Format::USUAL.pcapng(&PACKETS)] {
        let cut = file[..file.len() - 9].to_vec();
        let report = Rig::new(CONFIG)
            .write("t", &cut)
            .json("simulate c.yaml --trace t");
        assert!(
            report["warnings"][0]
                .as_str()
                .unwrap()
                .contains("after 2 frames")
        );
        assert_eq!(arrivals(cut), expected()[..2]);
    }
}

#[test]
fn a_frame_stamped_too_early_arrives_with_the_one_before() {
    let file = Format::USUAL.pcap(&[PACKETS[0], PACKETS[2], PACKETS[1]]);
    let report = Rig::new(CONFIG)
        .write("t", &file)
        .json("simulate c.yaml --trace t");
    assert!(
        report["warnings"][0]
            .as_str()
            .unwrap()
            .contains("1 frames are stamped before")
    );
    assert_eq!(arrivals(file)[2].0, 2_250_000_000);
}

#[test]
fn what_cannot_be_read_is_refused_with_the_cause() {
    for (file, cause) in [
        (
            Format {
                link_type: 105,
                ..Format::USUAL
            }
            .pcap(&PACKETS),
            "t: frame 1: its link type is 105",
        ),
        (
            Format::USUAL.pcap(&PACKETS)[..10].to_vec(),
            "ends inside its header",
        ),
        (
            [
                Format::USUAL.pcapng(&PACKETS),
                Format::USUAL.fields(&[(6, 4), (8_000_004, 4), (0, 4)]),
            ]
            .concat(),
            "longer than 8 MB",
        ),
        (vec![0x1f, 0x8b, 8, 0, 0], "is compressed"),
    ] {
        Rig::new(CONFIG)
            .write("t", file)
            .refuses("simulate c.yaml --trace t", cause);
    }
}

#[test]
fn no_damaged_byte_crashes_the_reader() {
    let format = Format {
        ticks_per_second: 1_024,
        ..Format::USUAL
    };
    let rig = Rig::new(CONFIG);
    for file in [Format::USUAL.pcap(&PACKETS), format.pcapng(&PACKETS)] {
        for place in (4..100).step_by(2) {
            let mut damaged = file.clone();
            damaged[place..place + 2].fill(0xff);
            let status = rig
                .write("t", damaged)
                .run("simulate c.yaml --trace t")
                .status;
            assert!(
                matches!(status.code(), Some(0 | 1)),
                "byte {place}: {status}"
            );
        }
    }
}
