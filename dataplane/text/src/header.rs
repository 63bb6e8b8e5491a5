//! Finding a table's header and separator.

use crate::{Error, quoted};

/// How many lines may stand above the header.
pub(crate) const SEARCHED_LINES: usize = 50;

/// The columns a reader wants. A row's cells are asked for by position in `names`.
#[derive(Clone, Copy, Debug)]
pub struct Columns {
    /// In lower case with underscores. `Time (ns)` in a file matches `time_ns`.
    pub names: &'static [&'static str],
    /// How many of the first `names` the file must have; at least one.
    pub required: usize,
    pub others: OtherColumns,
}

/// What to do with a column that is not in [`Columns::names`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OtherColumns {
    Ignore,
    /// For files where a misspelt heading would silently lose a setting.
    Refuse,
}

pub(crate) struct Header {
    pub separator: u8,
    /// Where each wanted column is.
    pub positions: Vec<Option<usize>>,
    /// The number of cells up to the last heading.
    pub width: usize,
    pub line: u64,
    /// The offset of the line after it.
    pub end: usize,
}

impl Header {
    pub fn find(start: &[u8], columns: &Columns, file: &str) -> Result<Self, Error> {
        let required = &columns.names[..columns.required];
        let mut separators = vec![b',', b';', b'\t', b'|'];
        let mut nearest = (None, required.to_vec());
        let mut end = 0;
        let lines = start.split_inclusive(|&b| b == b'\n').take(SEARCHED_LINES);
        for (text, line) in lines.zip(1..) {
            end += text.len();
            if let Some(declared) = declared_separator(text) {
                separators.insert(0, declared);
                continue;
            }
            for &separator in &separators {
                let headings = headings(text, separator);
                let absent = |name: &&str| !headings.iter().any(|heading| heading == name);
                let missing: Vec<_> = required.iter().copied().filter(absent).collect();
                if missing.is_empty() {
                    let positions = locate(&headings, columns)
                        .map_err(|cause| Error::new(file, Some(line), cause))?;
                    let width = headings.iter().rposition(|h| !h.is_empty());
                    let width = width.map_or(0, |last| last + 1);
                    return Ok(Self {
                        separator,
                        positions,
                        width,
                        line,
                        end,
                    });
                }
                if missing.len() < nearest.1.len() {
                    nearest = (Some(line), missing);
                }
            }
        }
        let (line, missing) = (nearest.0, nearest.1.join(", "));
        let cause = match line {
            Some(_) => format!("the header lacks the column {missing}"),
            None if start.trim_ascii().is_empty() => {
                format!("empty; expected the header {missing}")
            }
            None => format!("no header with {missing} in the first {SEARCHED_LINES} lines"),
        };
        Err(Error::new(file, line, cause))
    }
}

/// Excel's `sep=;` line.
fn declared_separator(line: &[u8]) -> Option<u8> {
    let line = line.strip_prefix(b"\"").unwrap_or(line);
    let (key, rest) = line.split_at_checked(4)?;
    let separator = *rest.first()?;
    (key.eq_ignore_ascii_case(b"sep=") && separator != b'\n').then_some(separator)
}

fn headings(line: &[u8], separator: u8) -> Vec<String> {
    let mut reader = csv::ReaderBuilder::new()
        .delimiter(separator)
        .from_reader(line);
    (reader.headers()).map_or_else(|_| Vec::new(), |cells| cells.iter().map(heading).collect())
}

/// A heading in lower case, its words joined by underscores.
pub(crate) fn heading(cell: &str) -> String {
    let between_words = |c: char| c.is_whitespace() || "_-#\"()[]\u{feff}".contains(c);
    let words: Vec<_> = cell
        .split(between_words)
        .filter(|w| !w.is_empty())
        .collect();
    words.join("_").to_lowercase()
}

fn locate(headings: &[String], columns: &Columns) -> Result<Vec<Option<usize>>, String> {
    let mut positions = vec![None; columns.names.len()];
    for (position, heading) in headings.iter().enumerate() {
        match columns.names.iter().position(|name| name == heading) {
            Some(column) if positions[column].is_some() => {
                return Err(format!("the column {} appears twice", quoted(heading)));
            }
            Some(column) => positions[column] = Some(position),
            None if heading.is_empty() || columns.others == OtherColumns::Ignore => {}
            None => {
                let (heading, known) = (quoted(heading), columns.names.join(", "));
                return Err(format!("unknown column {heading}; the columns are {known}"));
            }
        }
    }
    Ok(positions)
}
