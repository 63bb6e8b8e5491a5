//! From a file's bytes to UTF-8 with LF line ends.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};

use crate::Error;

const CHUNK: u64 = 64 * 1024;

/// Reads a whole text file of at most `max_bytes`.
pub fn read_text(path: &Path, max_bytes: u64) -> Result<String, Error> {
    let name = path.display().to_string();
    decode_text(open(path, &name, max_bytes)?, &name, max_bytes)
}

/// Like [`read_text`] for any source, which errors call `name`.
pub fn decode_text(source: impl Read, name: &str, max_bytes: u64) -> Result<String, Error> {
    let mut text = String::new();
    Decoder::new(source, name, max_bytes)
        .read_to_string(&mut text)
        .map_err(|error| Error::from_io(name, &error))?;
    Ok(text)
}

/// Opens a file, refusing it at once if it is known to be too large.
fn open(path: &Path, name: &str, max_bytes: u64) -> Result<File, Error> {
    let unreadable = |error| Error::from_io(name, &error);
    let file = File::open(path).map_err(unreadable)?;
    if file.metadata().map_err(unreadable)?.len() > max_bytes {
        return Err(too_large(name, max_bytes));
    }
    Ok(file)
}

fn too_large(name: &str, max_bytes: u64) -> Error {
    let limit = match max_bytes % (1 << 20) {
        0 => format!("{} MiB", max_bytes >> 20),
        _ => format!("{max_bytes} bytes"),
    };
    Error::new(name, None, format!("larger than the limit of {limit}"))
}

/// Streams text as UTF-8. Every line ends in LF, the last included.
pub(crate) struct Decoder<R> {
    source: R,
    name: String,
    max_bytes: u64,
    bytes_read: u64,
    decoder: Option<encoding_rs::Decoder>,
    raw: Vec<u8>,
    text: io::Cursor<Vec<u8>>,
    line: u64,
    previous: u8,
    finished: bool,
}

impl<R: Read> Decoder<R> {
    pub(crate) fn new(source: R, name: &str, max_bytes: u64) -> Self {
        Self {
            source,
            name: name.to_owned(),
            max_bytes,
            bytes_read: 0,
            decoder: None,
            raw: Vec::new(),
            text: io::Cursor::default(),
            line: 1,
            previous: b'\n',
            finished: false,
        }
    }

    fn refill(&mut self) -> Result<(), Error> {
        self.raw.clear();
        let read = (self.source.by_ref().take(CHUNK).read_to_end(&mut self.raw))
            .map_err(|error| Error::from_io(&self.name, &error))?;
        self.bytes_read += read as u64;
        if self.bytes_read > self.max_bytes {
            return Err(too_large(&self.name, self.max_bytes));
        }
        self.finished = (read as u64) < CHUNK;
        if self.decoder.is_none() && self.raw.starts_with(b"PK\x03\x04") {
            return Err(self.error("a workbook or zip file, not text; save it as CSV"));
        }
        let decoder = (self.decoder).get_or_insert_with(|| guess(&self.raw).new_decoder());
        let mut text = std::mem::take(self.text.get_mut());
        text.resize(3 * read + 16, 0);
        let (result, _, written) =
            decoder.decode_to_utf8_without_replacement(&self.raw, &mut text, self.finished);
        text.truncate(written);
        self.unify_line_ends(&mut text);
        let nul = text.contains(&0);
        let good = text.split(|&b| nul && b == 0).next().unwrap_or_default();
        self.line += good.iter().filter(|&&b| b == b'\n').count() as u64;
        if nul {
            return Err(self.error("binary data, not UTF-8 or UTF-16 text"));
        }
        if result != DecoderResult::InputEmpty {
            return Err(self.error(
                "the encoding is not UTF-8 or UTF-16 (perhaps a legacy code page such as \
                 Windows-1252); save the file as UTF-8",
            ));
        }
        if self.finished && !matches!(self.previous, b'\n' | b'\r') {
            text.push(b'\n');
        }
        self.text = io::Cursor::new(text);
        Ok(())
    }

    fn unify_line_ends(&mut self, text: &mut Vec<u8>) {
        if self.previous != b'\r' && !text.contains(&b'\r') {
            self.previous = text.last().copied().unwrap_or(self.previous);
            return;
        }
        text.retain_mut(|byte| {
            let previous = std::mem::replace(&mut self.previous, *byte);
            if *byte == b'\r' {
                *byte = b'\n';
                return true;
            }
            (previous, *byte) != (b'\r', b'\n')
        });
    }

    fn error(&self, cause: &str) -> Error {
        Error::new(&self.name, Some(self.line), cause)
    }
}

impl<R: Read> Read for Decoder<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        loop {
            let count = self.text.read(out)?;
            if count > 0 || self.finished || out.is_empty() {
                return Ok(count);
            }
            self.refill().map_err(io::Error::other)?;
        }
    }
}

/// The encoding if there is no byte-order mark. Mostly-ASCII UTF-16 has a zero in every other byte.
fn guess(start: &[u8]) -> &'static Encoding {
    let pairs = || start.chunks_exact(2).take(256);
    let mostly_zero = |at: usize| 2 * pairs().filter(|p| p[at] == 0).count() > pairs().count();
    match (mostly_zero(0), mostly_zero(1)) {
        (false, true) => UTF_16LE,
        (true, false) => UTF_16BE,
        _ => UTF_8,
    }
}
