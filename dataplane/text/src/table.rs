//! Streaming CSV.

use std::fmt::Display;
use std::io::{self, Read};

use crate::decode::Decoder;
use crate::header::{Columns, Header, heading};
use crate::{Error, cell, number, quoted};

const MAX_ROW_BYTES: usize = 1 << 20;
/// The header must be within this much of the start.
const SEARCHED_BYTES: u64 = 64 * 1024;

/// A CSV file, read a row at a time. A row may be up to 1 MiB long.
///
/// It takes commas, semicolons, tabs or bars, a `sep=` line, titles above the header, headings in
/// any case and order, padded cells, empty rows and `#` comments.
pub struct Table<R> {
    reader: csv::Reader<Rows<R>>,
    record: csv::StringRecord,
    header: Header,
    columns: Columns,
    name: String,
}

/// The text after the header. It stops a row that never ends from filling memory.
struct Rows<R> {
    text: io::Chain<io::Cursor<Vec<u8>>, Decoder<R>>,
    row_bytes: usize,
    ended: bool,
}

impl<R: Read> Read for Rows<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let count = match self.row_bytes {
            ..=MAX_ROW_BYTES => self.text.read(out)?,
            _ => 0,
        };
        self.row_bytes += count;
        self.ended = count == 0;
        Ok(count)
    }
}

impl<R: Read> Table<R> {
    /// Finds the header of a source of at most `max_bytes`, which errors call `name`.
    pub fn new(source: R, name: &str, max_bytes: u64, columns: Columns) -> Result<Self, Error> {
        let mut decoder = Decoder::new(source, name, max_bytes);
        let mut start = Vec::new();
        (decoder
            .by_ref()
            .take(SEARCHED_BYTES)
            .read_to_end(&mut start))
        .map_err(|error| Error::from_io(name, &error))?;
        let header = Header::find(&start, &columns, name)?;
        let text = io::Cursor::new(start.split_off(header.end)).chain(decoder);
        let reader = csv::ReaderBuilder::new()
            .delimiter(header.separator)
            .has_headers(false)
            .flexible(true)
            .from_reader(Rows {
                text,
                row_bytes: 0,
                ended: false,
            });
        let record = csv::StringRecord::new();
        Ok(Self {
            reader,
            record,
            header,
            columns,
            name: name.to_owned(),
        })
    }

    /// Whether the file has this one of [`Columns::names`].
    pub fn has(&self, column: usize) -> bool {
        self.header.positions[column].is_some()
    }

    /// The next row that holds data.
    pub fn next_row(&mut self) -> Result<Option<Row<'_>>, Error> {
        while self.read_record()? {
            if self.row().holds_data() {
                self.row().check_width()?;
                return Ok(Some(self.row()));
            }
        }
        Ok(None)
    }

    fn read_record(&mut self) -> Result<bool, Error> {
        self.reader.get_mut().row_bytes = 0;
        let first_line = self.header.line + self.reader.position().line();
        let found = self.reader.read_record(&mut self.record);
        if self.reader.get_ref().ended && self.reader.get_ref().row_bytes > MAX_ROW_BYTES {
            let cause = "a row is longer than the limit of 1 MiB; is a quote left open?";
            return Err(Error::new(&self.name, Some(first_line), cause));
        }
        let found = found.map_err(|error| match error.kind() {
            csv::ErrorKind::Io(error) => Error::from_io(&self.name, error),
            _ => Error::new(&self.name, Some(first_line), &error),
        })?;
        // The text always ends in a line feed, so only an open quote runs into its end.
        if found && self.reader.get_ref().ended {
            let line = self.row().line() + 1;
            return Err(Error::new(
                &self.name,
                Some(line),
                "a quote is never closed",
            ));
        }
        Ok(found)
    }

    /// The row that was read last.
    fn row(&self) -> Row<'_> {
        Row {
            record: &self.record,
            header: &self.header,
            columns: &self.columns,
            file: &self.name,
            last_line: self.header.line + self.reader.position().line() - 1,
        }
    }
}

/// One row of a [`Table`]. Columns are positions in [`Columns::names`].
pub struct Row<'a> {
    record: &'a csv::StringRecord,
    header: &'a Header,
    columns: &'a Columns,
    file: &'a str,
    last_line: u64,
}

impl<'a> Row<'a> {
    /// The line of the file that the row starts on.
    pub fn line(&self) -> u64 {
        self.last_line - self.record.as_slice().matches('\n').count() as u64
    }

    /// A cell's text, which is empty if the file or the row lacks the column.
    #[inline]
    pub fn text(&self, column: usize) -> &'a str {
        let cell = self.header.positions[column].and_then(|at| self.record.get(at));
        cell.map_or("", cell::clean)
    }

    /// A cell that holds a number and perhaps a unit, in plain form: `1 234,5 kbit` gives
    /// `1234.5 kbit`. Text that starts with no number comes back as it is.
    pub fn quantity(&self, column: usize) -> Result<String, Error> {
        number::normalise(self.text(column), self.point_is_decimal())
            .map_err(|fault| self.cell_error(column, fault))
    }

    /// A cell that must hold a whole number.
    #[inline]
    pub fn whole(&self, column: usize) -> Result<u64, Error> {
        let text = self.text(column);
        // `2.000` is whole either way, so nothing settles whether it is two or two thousand.
        (text
            .parse()
            .or_else(|_| number::whole(text, text.contains(['e', 'E']))))
        .map_err(|fault| self.cell_error(column, fault))
    }

    /// An error at this row.
    pub fn error(&self, cause: impl Display) -> Error {
        Error::new(self.file, Some(self.line()), cause)
    }

    /// An error that reads "column `value` fault".
    pub fn cell_error(&self, column: usize, fault: impl Display) -> Error {
        let name = self.columns.names[column];
        match self.text(column) {
            "" => self.error(format_args!("{name} is empty")),
            text => self.error(format_args!("{name} {} {fault}", quoted(text))),
        }
    }

    fn point_is_decimal(&self) -> bool {
        self.header.separator == b','
    }

    fn holds_data(&self) -> bool {
        if self.text(0).starts_with(|c: char| c.is_ascii_digit()) && self.record.len() > 1 {
            return true;
        }
        let mut cells = self
            .record
            .iter()
            .map(cell::clean)
            .filter(|c| !c.is_empty());
        let Some(first) = cells.next() else {
            return false;
        };
        let comment = first.starts_with("# ") || (first.starts_with('#') && cells.next().is_none());
        let mut required = self.columns.names[..self.columns.required]
            .iter()
            .enumerate();
        let repeats_header = required.all(|(column, name)| heading(self.text(column)) == *name);
        !comment && !repeats_header
    }

    fn check_width(&self) -> Result<(), Error> {
        let width = self.header.width;
        let filled = |at| !cell::clean(&self.record[at]).is_empty();
        if (width..self.record.len()).any(filled) {
            return Err(self.error(format_args!(
                "{} cells under {width} headings; put quotes around a value that holds the separator",
                self.record.len()
            )));
        }
        Ok(())
    }
}
