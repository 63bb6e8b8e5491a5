//! A YAML file whose `flows` list is read a piece at a time.
//!
//! The parser holds a whole document's events, which for a million flows is gigabytes. So a long
//! list is cut between its items, and each piece is parsed alone.

use std::ops::Range;

use serde::Deserialize;
use serde::de::{DeserializeOwned, IgnoredAny};
use shiftplane_text::Error;

use super::yaml::{Excerpt, MAX_WHOLE_BYTES, Step, may_alias};
use crate::spec::{FlowSpec, Keyed, mappings};

const PIECE_BYTES: usize = 64 * 1024;
/// The most flows that are parsed in one go: two full ports.
const MAX_FLOWS: usize = 1 << 21;

pub(crate) struct Document {
    file: String,
    text: String,
    is_json: bool,
    /// The file is the list, with no `flows:` above it.
    is_list: bool,
    /// Empty unless the list was cut up.
    pieces: Vec<Piece>,
}

struct Piece {
    bytes: Range<usize>,
    lines_before: u64,
    flows_before: usize,
}

#[derive(Deserialize)]
#[serde(transparent)]
struct List(#[serde(deserialize_with = "mappings::<_, _, MAX_FLOWS>")] Vec<FlowSpec>);

/// A whole file, with the sections that [`Document::head`] reads skipped.
#[derive(Deserialize)]
struct Skipping<Flows> {
    flows: Option<Flows>,
    #[serde(rename = "ports")]
    _ports: Option<IgnoredAny>,
    #[serde(rename = "control")]
    _control: Option<IgnoredAny>,
    #[serde(rename = "dpdk")]
    _dpdk: Option<IgnoredAny>,
    #[serde(rename = "bridge")]
    _bridge: Option<IgnoredAny>,
}

type OnlyFlows = Skipping<List>;
type AllSkipped = Skipping<IgnoredAny>;

impl Document {
    pub fn new(text: String, file: &str) -> Self {
        Self::laid_out(text, file, false)
    }

    fn laid_out(text: String, file: &str, is_list: bool) -> Self {
        let is_long = text.len() > 2 * PIECE_BYTES;
        let is_json = is_long && serde_json::from_str::<IgnoredAny>(&text).is_ok();
        // An alias may point into another piece.
        let may_alias = text.len() <= MAX_WHOLE_BYTES && may_alias(&text);
        let pieces = if is_long && !is_json && !may_alias {
            cut(&text, is_list)
        } else {
            Vec::new()
        };
        Self {
            file: file.to_owned(),
            text,
            is_json,
            is_list,
            pieces,
        }
    }

    /// A file that is only wanted for its flows: a config, or their list by itself.
    pub fn of_flows(text: String, file: &str) -> Result<Self, Error> {
        let mut lines = text
            .lines()
            .filter(|line| !is_blank(line) && line.trim_end() != "---");
        let Some(first) = lines.next().map(str::trim_start) else {
            return Err(Error::new(
                file,
                None,
                "empty; expected a list under `flows:`",
            ));
        };
        let is_list = first.starts_with(['-', '[']);
        let document = Self::laid_out(text, file, is_list);
        if !is_list {
            document.head::<AllSkipped>()?;
        }
        Ok(document)
    }

    /// Reads everything but the flows, which `T` must skip.
    pub fn head<T: DeserializeOwned>(&self) -> Result<T, Error> {
        self.with_head(|head| head.parse()).map(|Keyed(head)| head)
    }

    /// Hands over each flow, with its place in the list.
    pub fn for_each_flow(
        &self,
        mut take: impl FnMut(usize, FlowSpec) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let mut index = 0;
        let mut take_all = |List(flows)| {
            flows.into_iter().try_for_each(|flow| {
                index += 1;
                take(index - 1, flow)
            })
        };
        if self.pieces.is_empty() && self.is_list {
            return take_all(self.excerpt(&self.text, 0).parse()?);
        }
        if self.pieces.is_empty() {
            let Keyed(OnlyFlows { flows, .. }) = self.excerpt(&self.text, 0).parse()?;
            return flows.map_or(Ok(()), take_all);
        }
        (self.pieces.iter()).try_for_each(|piece| take_all(self.piece(piece).parse()?))
    }

    /// The place in the list of the first flow called `name`.
    pub fn index_of(&self, name: &str) -> Option<usize> {
        let mut found = None;
        let search = self.for_each_flow(|index, flow| {
            found = found.or((*flow.name == *name).then_some(index));
            Ok(())
        });
        search.ok().and(found)
    }

    /// An error at the value that `path` leads to.
    pub fn error_at(&self, path: &[Step], cause: impl std::fmt::Display) -> Error {
        let line = match path {
            [] => None,
            [Step::Key("flows"), Step::Index(index), rest @ ..] if !self.pieces.is_empty() => {
                let after = self
                    .pieces
                    .partition_point(|piece| piece.flows_before <= *index);
                let piece = &self.pieces[after - 1];
                let within = [&[Step::Index(index - piece.flows_before)], rest].concat();
                self.piece(piece).line_of(&within)
            }
            _ => self.with_head(|head| head.line_of(&path[usize::from(self.is_list)..])),
        };
        Error::new(&self.file, line, cause)
    }

    fn with_head<T>(&self, read: impl FnOnce(Excerpt) -> T) -> T {
        let (Some(first), Some(last)) = (self.pieces.first(), self.pieces.last()) else {
            return read(self.excerpt(&self.text, 0));
        };
        let (start, end) = (first.bytes.start, last.bytes.end);
        let blank = "\n".repeat(self.text[start..end].lines().count());
        read(self.excerpt(
            &[&self.text[..start], &blank, &self.text[end..]].concat(),
            0,
        ))
    }

    fn piece(&self, piece: &Piece) -> Excerpt<'_> {
        self.excerpt(&self.text[piece.bytes.clone()], piece.lines_before)
    }

    fn excerpt<'a>(&'a self, text: &'a str, lines_before: u64) -> Excerpt<'a> {
        Excerpt {
            file: &self.file,
            text,
            lines_before,
            is_json: self.is_json,
        }
    }
}

fn is_blank(text: &str) -> bool {
    text.trim().is_empty() || text.trim_start().starts_with('#')
}

/// Cuts the block list that is the file, or is under a top-level `flows:`, if there is one.
fn cut(text: &str, is_list: bool) -> Vec<Piece> {
    let mut lines = (0..)
        .zip(text.split_inclusive('\n'))
        .scan(0, |end, (number, line)| {
            *end += line.len();
            Some((number, *end - line.len()..*end, line))
        });
    if !is_list {
        lines.find(|(.., line)| line.strip_prefix("flows:").is_some_and(is_blank));
    }

    let (mut pieces, mut flows, mut list_indent) = (Vec::<Piece>::new(), 0, None);
    for (lines_before, bytes, line) in lines.filter(|(.., line)| !is_blank(line)) {
        let content = line.trim_start_matches(' ');
        let indent = line.len() - content.len();
        let list_indent = *list_indent.get_or_insert(indent);
        let is_item = indent == list_indent && matches!(content.get(..2), Some("- " | "-\n"));
        match pieces.last_mut() {
            Some(piece) if is_item && piece.bytes.len() < PIECE_BYTES => {
                piece.bytes.end = bytes.end
            }
            _ if is_item => pieces.push(Piece {
                bytes,
                lines_before,
                flows_before: flows,
            }),
            Some(piece) if indent > 0 => piece.bytes.end = bytes.end,
            // Only a mapping can go on after its list, and its head reads the rest.
            _ if is_list => return Vec::new(),
            _ => break,
        }
        flows += usize::from(is_item);
    }
    pieces
}
