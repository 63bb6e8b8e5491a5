//! Recorded traffic, read a packet at a time.

mod capture;
mod csv;
mod link_layer;
mod pcapng;

use std::io::{Cursor, Read};

pub use capture::{Capture, Captured};
pub use csv::{CsvRow, CsvTrace};
use shiftplane_sched::{Bytes, Nanos};
use shiftplane_text::Error;

/// Leaves room for a capture of segmentation offload, which the port then drops as oversize.
const MAX_PACKET: Bytes = Bytes(1 << 20);
/// 146 years, so that times since 1970 fit, with room for any delay.
const MAX_TIME: Nanos = Nanos(1 << 62);

type Input = Box<dyn Read>;

/// A trace, in the format that its first bytes show.
pub enum Trace {
    Csv(Box<CsvTrace>),
    Capture(Box<Capture>),
}

impl Trace {
    /// Reads the start of `input`, which errors call `name`.
    pub fn open(mut input: impl Read + 'static, name: &str) -> Result<Self, Error> {
        let fail = |cause: String| Error::new(name, None, cause);
        let mut magic = Vec::new();
        let read = input.by_ref().take(4).read_to_end(&mut magic);
        read.map_err(|error| fail(format!("cannot read it: {error}")))?;
        let input = Box::new(Cursor::new(magic.clone()).chain(input));
        let capture = match magic[..] {
            [0xa1, 0xb2, 0xc3, 0xd4] | [0xd4, 0xc3, 0xb2, 0xa1] => Capture::pcap(input, name),
            [0xa1, 0xb2, 0x3c, 0x4d] | [0x4d, 0x3c, 0xb2, 0xa1] => Capture::pcap(input, name),
            [0x0a, 0x0d, 0x0d, 0x0a] => Capture::pcapng(input, name),
            [0x1f, 0x8b, ..] | [0x28, 0xb5, 0x2f, 0xfd] | [0xfd, b'7', b'z', b'X'] => Err(fail(
                "is compressed; unpack it, or pipe it into `--trace -`".into(),
            )),
            _ => return Ok(Self::Csv(Box::new(CsvTrace::new(input, name)?))),
        };
        Ok(Self::Capture(Box::new(capture?)))
    }
}
