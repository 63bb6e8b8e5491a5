//! pcapng's blocks.
//!
//! Only the fields that the simulator uses are read. `pcap-file`'s reader parses every option and
//! every kind of block, and so fails on files that Wireshark reads.

use std::io::{self, BufRead, BufReader, Read};

use pcap_file::PcapError;

use super::Input;

const SECTION: u32 = 0x0a0d_0d0a;
const INTERFACE: u32 = 1;
const OBSOLETE_PACKET: u32 = 2;
const SIMPLE_PACKET: u32 = 3;
const ENHANCED_PACKET: u32 = 6;
const BYTE_ORDER_MARK: u32 = 0x1a2b_3c4d;
/// The type, and the length before and after the body.
const FRAMING: u64 = 12;
const LONGEST_BLOCK: u64 = 8_000_000;

pub enum Block<'a> {
    Section,
    Interface {
        link_type: u32,
        options: InterfaceOptions,
    },
    Packet {
        interface: usize,
        /// A simple block has no time.
        ticks: Option<u64>,
        data: &'a [u8],
        length: u32,
    },
    Other,
}

#[derive(Default)]
pub struct InterfaceOptions {
    pub resolution: Option<u8>,
    pub fcs_length: Option<u8>,
    pub offset_seconds: i64,
}

pub struct Blocks {
    input: BufReader<Input>,
    is_big_endian: bool,
    body: Vec<u8>,
}

impl Blocks {
    pub fn new(input: Input) -> Self {
        Self {
            input: BufReader::with_capacity(1 << 16, input),
            is_big_endian: false,
            body: Vec::new(),
        }
    }

    pub fn next_block(&mut self) -> Result<Option<Block<'_>>, PcapError> {
        if self
            .input
            .fill_buf()
            .map_err(PcapError::IoError)?
            .is_empty()
        {
            return Ok(None);
        }
        let kind = self.load()?;
        let too_short = PcapError::InvalidField("a block is too short for its fields");
        self.parse(kind).map(Some).ok_or(too_short)
    }

    /// Reads a block into `body`, and gives its type.
    fn load(&mut self) -> Result<u32, PcapError> {
        let mut start = [0; FRAMING as usize];
        (self.input.read_exact(&mut start)).map_err(PcapError::IoError)?;
        let kind = self.number(&start[..4]) as u32;
        if kind == SECTION {
            self.is_big_endian = start[8..] == BYTE_ORDER_MARK.to_be_bytes();
            if self.number(&start[8..]) != BYTE_ORDER_MARK.into() {
                return Err(PcapError::InvalidField("a section has no byte order"));
            }
        }
        let length = self.number(&start[4..8]);
        if length > LONGEST_BLOCK {
            return Err(PcapError::InvalidField("a block is longer than 8 MB"));
        }
        // Some writers leave the padding out of the length.
        let Some(rest) = length.next_multiple_of(4).checked_sub(FRAMING) else {
            return Err(PcapError::InvalidField(
                "a block is shorter than its framing",
            ));
        };
        self.body.clear();
        self.body.extend(&start[8..]);
        let read = self.input.by_ref().take(rest).read_to_end(&mut self.body);
        if read.map_err(PcapError::IoError)? < rest as usize {
            return Err(PcapError::IoError(io::ErrorKind::UnexpectedEof.into()));
        }
        if self.number(&self.body[rest as usize..]).next_multiple_of(4) != rest + FRAMING {
            return Err(PcapError::InvalidField("a block's two lengths differ"));
        }
        self.body.truncate(rest as usize);
        Ok(kind)
    }

    fn parse(&self, kind: u32) -> Option<Block<'_>> {
        let field = |at: usize, width| Some(self.number(self.body.get(at..at + width)?));
        Some(match kind {
            SECTION => Block::Section,
            INTERFACE => Block::Interface {
                link_type: field(0, 2)? as u32,
                options: self.interface_options(self.body.get(8..)?),
            },
            ENHANCED_PACKET | OBSOLETE_PACKET => Block::Packet {
                interface: field(0, if kind == ENHANCED_PACKET { 4 } else { 2 })? as usize,
                ticks: Some(field(4, 4)? << 32 | field(8, 4)?),
                data: self.body.get(20..)?.get(..field(12, 4)? as usize)?,
                length: field(16, 4)? as u32,
            },
            SIMPLE_PACKET => {
                let (length, padded) = (field(0, 4)?, self.body.get(4..)?);
                Block::Packet {
                    interface: 0,
                    ticks: None,
                    data: padded.get(..length as usize).unwrap_or(padded),
                    length: length as u32,
                }
            }
            _ => Block::Other,
        })
    }

    /// Stops at the end marker, or at whatever is not an option.
    fn interface_options(&self, mut bytes: &[u8]) -> InterfaceOptions {
        let mut options = InterfaceOptions::default();
        while let Some((head, rest)) = bytes.split_first_chunk::<4>() {
            let length = self.number(&head[2..]) as usize;
            match (self.number(&head[..2]), rest.get(..length)) {
                (0, _) | (_, None) => break,
                (9, Some(&[resolution])) => options.resolution = Some(resolution),
                (13, Some(&[length])) => options.fcs_length = Some(length),
                (14, Some(seconds)) if length == 8 => {
                    options.offset_seconds = self.number(seconds).cast_signed();
                }
                _ => {}
            }
            bytes = rest.get(length.next_multiple_of(4)..).unwrap_or_default();
        }
        options
    }

    fn number(&self, bytes: &[u8]) -> u64 {
        let append = |number: u64, &byte: &u8| number << 8 | u64::from(byte);
        match self.is_big_endian {
            true => bytes.iter().fold(0, append),
            false => bytes.iter().rev().fold(0, append),
        }
    }
}
