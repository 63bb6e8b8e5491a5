//! Flows as rows of CSV.

use std::fmt::Display;
use std::io::{self, Write};
use std::str::FromStr;

use shiftplane_text::{Columns, Error, OtherColumns, Row, Table, escape_cell};

use crate::spec::{FlowSpec, Match, Matches};
use crate::units::ParseError;

/// A flow's keys, then the fields of a match, which may stand in place of `match`.
#[rustfmt::skip]
const HEADINGS: [&str; 26] = [
    "name", "port", "rate", "sustained", "burst", "min_frame", "max_delay", "delay", "ceiling",
    "aqm", "queue_limit", "priority", "match",
    "in_port", "src_mac", "dst_mac", "ethertype", "vlan", "inner_vlan", "pcp", "src_ip", "dst_ip",
    "dscp", "proto", "src_port", "dst_port",
];
const FLOW_KEYS: usize = HEADINGS.len() - Match::KEYS.len();

/// Hands over each flow, and gives their lines.
pub(super) fn read(
    text: &str,
    file: &str,
    mut take: impl FnMut(FlowSpec) -> Result<(), Error>,
) -> Result<Vec<u64>, Error> {
    let columns = Columns {
        names: &HEADINGS,
        required: 3,
        others: OtherColumns::Refuse,
    };
    let mut table = Table::new(text.as_bytes(), file, u64::MAX / 2, columns)?;
    let mut lines = Vec::new();
    while let Some(row) = table.next_row()? {
        take(Cells(&row).flow()?)?;
        lines.push(row.line());
    }
    Ok(lines)
}

pub(super) fn write(flows: &[FlowSpec], output: impl Write) -> io::Result<()> {
    fn text(value: Option<impl Display>) -> String {
        value.map_or_else(String::new, |value| value.to_string())
    }
    let mut output = csv::Writer::from_writer(output);
    output.write_record(&HEADINGS[..FLOW_KEYS])?;
    for flow in flows {
        let cells: [String; FLOW_KEYS] = [
            flow.name.to_string(),
            flow.port.to_string(),
            flow.rate.to_string(),
            text(flow.sustained),
            text(flow.burst),
            text(flow.min_frame),
            text(flow.max_delay),
            text(flow.delay),
            text(flow.ceiling),
            text(flow.aqm.then_some("yes")),
            text(flow.queue_limit),
            text((flow.priority != 0).then_some(flow.priority)),
            match_cell(&flow.matches),
        ];
        output.write_record(cells.iter().map(|cell| escape_cell(cell).into_owned()))?;
    }
    output.flush()
}

/// The short form, unless a port's name would make it read as something else.
fn match_cell(matches: &Matches) -> String {
    let short = matches.to_string();
    if matches.is_empty() || short.parse().as_ref() == Ok(matches) {
        short
    } else {
        serde_json::json!(matches).to_string()
    }
}

struct Cells<'a>(&'a Row<'a>);

impl Cells<'_> {
    fn flow(&self) -> Result<FlowSpec, Error> {
        let missing = |key| self.0.error(format!("{key} is empty"));
        Ok(FlowSpec {
            name: self.word("name")?.ok_or_else(|| missing("name"))?,
            port: self.word("port")?.ok_or_else(|| missing("port"))?,
            rate: self.quantity("rate")?.ok_or_else(|| missing("rate"))?,
            sustained: self.quantity("sustained")?,
            burst: self.quantity("burst")?,
            min_frame: self.quantity("min_frame")?,
            max_delay: self.quantity("max_delay")?,
            delay: self.quantity("delay")?,
            ceiling: self.quantity("ceiling")?,
            aqm: self.switch("aqm")?,
            queue_limit: self.quantity("queue_limit")?,
            priority: self.priority()?,
            matches: self.matches()?,
        })
    }

    fn word<T: FromStr<Err = ParseError>>(&self, key: &str) -> Result<Option<T>, Error> {
        self.parsed(key, self.0.text(column(key)))
    }

    fn quantity<T: FromStr<Err = ParseError>>(&self, key: &str) -> Result<Option<T>, Error> {
        self.parsed(key, &self.0.quantity(column(key))?)
    }

    fn parsed<T: FromStr<Err = ParseError>>(
        &self,
        key: &str,
        text: &str,
    ) -> Result<Option<T>, Error> {
        let value = (!text.is_empty()).then(|| text.parse()).transpose();
        value.map_err(|error| self.0.error(format!("{key}: {error}")))
    }

    fn switch(&self, key: &str) -> Result<bool, Error> {
        match &*self.0.text(column(key)).to_ascii_lowercase() {
            "true" | "yes" | "y" | "on" | "1" => Ok(true),
            "false" | "no" | "n" | "off" | "0" | "" => Ok(false),
            _ => Err(self.0.cell_error(column(key), "is neither yes nor no")),
        }
    }

    fn priority(&self) -> Result<i32, Error> {
        let (column, text) = (column("priority"), self.0.text(column("priority")));
        let priority = match text.replace('\u{2212}', "-") {
            text if text.is_empty() => Some(0),
            text if text.starts_with('-') => whole_part(&text).parse().ok(),
            _ => self.0.whole(column)?.try_into().ok(),
        };
        priority.ok_or_else(|| {
            self.0
                .cell_error(column, "is not a whole number of 32 bits")
        })
    }

    fn matches(&self) -> Result<Matches, Error> {
        let mut fields = None;
        for (column, key) in HEADINGS.iter().enumerate().skip(FLOW_KEYS) {
            let text = self.0.text(column);
            let value = if *key == "in_port" {
                text
            } else {
                whole_part(text)
            };
            if !value.is_empty() {
                let set = fields.get_or_insert_with(Match::default).set(key, value);
                set.map_err(|error| self.0.error(format!("{key}: {error}")))?;
            }
        }
        match (self.word("match")?, fields) {
            (Some(_), Some(_)) => Err(self.0.error("use `match` or its fields' columns, not both")),
            (None, Some(fields)) => Ok(Matches(Box::new([fields]))),
            (matches, None) => Ok(matches.unwrap_or_default()),
        }
    }
}

fn column(key: &str) -> usize {
    HEADINGS
        .iter()
        .position(|heading| *heading == key)
        .expect("the key is a heading")
}

/// Data-frame tools write 5004 as `5004.0` in a column that has gaps.
fn whole_part(text: &str) -> &str {
    match text.split_once(['.', ',']) {
        Some((whole, "0" | "00")) if whole.parse::<i64>().is_ok() => whole,
        _ => text,
    }
}
