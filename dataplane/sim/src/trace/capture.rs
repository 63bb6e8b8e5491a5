//! pcap and pcapng files.

use std::io::ErrorKind;

use pcap_file::pcap::PcapReader;
use pcap_file::{PcapError, TsResolution};
use shiftplane_sched::{Bytes, Nanos};
use shiftplane_text::Error;

use super::link_layer::LinkLayer;
use super::pcapng::{Block, Blocks, InterfaceOptions};
use super::{Input, MAX_PACKET, MAX_TIME};

const SECOND: i128 = 1_000_000_000;

pub struct Capture {
    reader: Reader,
    interfaces: Vec<Interface>,
    name: String,
    headers: Vec<u8>,
    packets: u64,
    first: Option<i128>,
    latest: Nanos,
    out_of_order: u64,
    untimed: u64,
    cut_short: bool,
}

enum Reader {
    Pcap(PcapReader<Input>),
    PcapNg(Blocks),
}

#[derive(Clone, Copy)]
struct Interface {
    link_type: u32,
    ticks_per_second: i128,
    offset_seconds: i64,
    fcs_bytes: u32,
}

/// One packet of a capture.
pub struct Captured<'a> {
    /// From the first packet.
    pub at: Nanos,
    /// Its length on an Ethernet wire, without FCS, however little of it was captured.
    pub bytes: Bytes,
    pub headers: &'a [u8],
}

enum Stop {
    End,
    Unreadable(PcapError),
    Refused(String),
}

impl Capture {
    pub(super) fn pcap(input: Input, name: &str) -> Result<Self, Error> {
        let reader = PcapReader::new(input).map_err(|error| bad_header(name, &error))?;
        let field = u32::from(reader.header().datalink);
        // Above the link type stand a flag, and the FCS's length in pairs of bytes.
        let has_fcs = field & (1 << 26) != 0;
        let interface = Interface {
            link_type: field & 0xffff,
            ticks_per_second: match reader.header().ts_resolution {
                TsResolution::MicroSecond => 1_000_000,
                TsResolution::NanoSecond => SECOND,
            },
            offset_seconds: 0,
            fcs_bytes: if has_fcs { 2 * (field >> 28) } else { 0 },
        };
        Ok(Self::new(Reader::Pcap(reader), vec![interface], name))
    }

    pub(super) fn pcapng(input: Input, name: &str) -> Result<Self, Error> {
        let mut reader = Blocks::new(input);
        (reader.next_block()).map_err(|error| bad_header(name, &error))?;
        Ok(Self::new(Reader::PcapNg(reader), Vec::new(), name))
    }

    fn new(reader: Reader, interfaces: Vec<Interface>, name: &str) -> Self {
        Self {
            reader,
            interfaces,
            name: name.to_owned(),
            headers: Vec::new(),
            packets: 0,
            first: None,
            latest: Nanos::ZERO,
            out_of_order: 0,
            untimed: 0,
            cut_short: false,
        }
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn next_packet(&mut self) -> Result<Option<Captured<'_>>, Error> {
        let cause = match self.read().and_then(|packet| self.place(packet)) {
            Ok(bytes) => {
                return Ok(Some(Captured {
                    at: self.latest,
                    bytes,
                    headers: &self.headers,
                }));
            }
            Err(Stop::End) => return Ok(None),
            Err(Stop::Unreadable(error)) if is_cut_short(&error) => {
                self.cut_short = true;
                return Ok(None);
            }
            Err(Stop::Unreadable(PcapError::IoError(error))) => format!("cannot read it: {error}"),
            Err(Stop::Unreadable(error)) => format!("the file is damaged ({error})"),
            Err(Stop::Refused(cause)) => cause,
        };
        let cause = format!("frame {}: {cause}", self.packets + 1);
        Err(Error::new(&self.name, None, cause))
    }

    /// The packets up to its end or its first damage, whatever their link type.
    pub fn count_packets(mut self) -> u64 {
        while let Ok(_) | Err(Stop::Refused(_)) = self.read() {
            self.packets += 1;
        }
        self.packets
    }

    /// What was wrong with the file so far, and what was done about it.
    pub fn warnings(&self) -> Vec<String> {
        let Self {
            name,
            packets,
            out_of_order,
            untimed,
            ..
        } = self;
        let cut =
            format!("{name} is cut short or damaged after {packets} frames; the rest is left out");
        let moved = format!(
            "{name}: {out_of_order} frames are stamped before an earlier one, and arrive with it"
        );
        let bunched =
            format!("{name}: {untimed} frames have no time, and arrive with the one before");
        let found = [
            (self.cut_short, cut),
            (*out_of_order > 0, moved),
            (*untimed > 0, bunched),
        ];
        found
            .into_iter()
            .filter_map(|(found, text)| found.then_some(text))
            .collect()
    }

    /// Fills `headers`. Returns the packet's time in nanoseconds, if it has one, and its length.
    fn read(&mut self) -> Result<(Option<i128>, u32), Stop> {
        let reader = match &mut self.reader {
            Reader::Pcap(reader) => {
                let packet = reader
                    .next_raw_packet()
                    .ok_or(Stop::End)?
                    .map_err(Stop::Unreadable)?;
                let interface = self.interfaces[0];
                let ticks = i128::from(packet.ts_sec) * interface.ticks_per_second
                    + i128::from(packet.ts_frac);
                return interface.unpack(
                    Some(ticks),
                    &packet.data,
                    packet.orig_len,
                    &mut self.headers,
                );
            }
            Reader::PcapNg(reader) => reader,
        };
        loop {
            match reader
                .next_block()
                .map_err(Stop::Unreadable)?
                .ok_or(Stop::End)?
            {
                Block::Section => self.interfaces.clear(),
                Block::Interface { link_type, options } => {
                    self.interfaces.push(Interface::of(link_type, &options));
                }
                Block::Packet {
                    interface: id,
                    ticks,
                    data,
                    length,
                } => {
                    let unknown =
                        || Stop::Refused(format!("its interface, {id}, is not described"));
                    let interface = self.interfaces.get(id).ok_or_else(unknown)?;
                    return interface.unpack(
                        ticks.map(i128::from),
                        data,
                        length,
                        &mut self.headers,
                    );
                }
                Block::Other => {}
            }
        }
    }

    fn place(&mut self, (time, length): (Option<i128>, u32)) -> Result<Bytes, Stop> {
        let since_first = match time {
            Some(time) => time - *self.first.get_or_insert(time),
            None => {
                self.untimed += 1;
                self.latest.0.into()
            }
        };
        if length > MAX_PACKET.0 || since_first > MAX_TIME.0.into() {
            return Err(Stop::Refused(format!(
                "the file is damaged: it claims {length} bytes, {} s after the first",
                since_first / SECOND
            )));
        }
        self.out_of_order += u64::from(since_first < self.latest.0.into());
        self.latest = self.latest.max(Nanos(since_first.max(0) as u64));
        self.packets += 1;
        Ok(Bytes(length.max(1)))
    }
}

impl Interface {
    fn of(link_type: u32, options: &InterfaceOptions) -> Self {
        let power = options.resolution.unwrap_or(6);
        let base: i128 = if power & 0x80 == 0 { 10 } else { 2 };
        // Writers give this in bits or in bytes.
        let has_fcs = matches!(options.fcs_length, Some(4 | 32));
        Self {
            link_type,
            ticks_per_second: base.saturating_pow((power & 0x7f).into()),
            offset_seconds: options.offset_seconds,
            fcs_bytes: if has_fcs { 4 } else { 0 },
        }
    }

    fn unpack(
        self,
        ticks: Option<i128>,
        data: &[u8],
        length: u32,
        headers: &mut Vec<u8>,
    ) -> Result<(Option<i128>, u32), Stop> {
        let layer = LinkLayer::of(self.link_type).map_err(Stop::Refused)?;
        let length = length.max(data.len() as u32).saturating_sub(self.fcs_bytes);
        let offset = i128::from(self.offset_seconds) * SECOND;
        let time = ticks.map(|ticks| ticks * SECOND / self.ticks_per_second + offset);
        Ok((time, layer.to_ethernet(data, length, headers)))
    }
}

fn is_cut_short(error: &PcapError) -> bool {
    matches!(error, PcapError::IoError(error) if error.kind() == ErrorKind::UnexpectedEof)
}

fn bad_header(name: &str, error: &PcapError) -> Error {
    if is_cut_short(error) {
        return Error::new(name, None, "the capture ends inside its header");
    }
    Error::new(
        name,
        None,
        format!("the capture's header is damaged ({error})"),
    )
}
