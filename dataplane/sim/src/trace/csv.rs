//! Traces of `time_ns,flow,bytes`, and perhaps `rate`.

use shiftplane_sched::{Bytes, Nanos};
use shiftplane_text::{Columns, Error, OtherColumns, Row, Table};

use super::{Input, MAX_PACKET, MAX_TIME};

const MAX_FILE_BYTES: u64 = 1 << 40;
const COLUMNS: Columns = Columns {
    names: &["time_ns", "flow", "bytes", "rate"],
    required: 3,
    others: OtherColumns::Ignore,
};
const TIME: usize = 0;
const FLOW: usize = 1;
const BYTES: usize = 2;
const RATE: usize = 3;

pub struct CsvTrace {
    table: Table<Input>,
    latest: Nanos,
}

/// One packet of a CSV trace.
pub struct CsvRow<'a> {
    pub at: Nanos,
    pub flow: &'a str,
    pub bytes: Bytes,
    /// A number, and perhaps a unit.
    pub rate: Option<String>,
    /// For errors.
    pub place: Row<'a>,
}

impl CsvTrace {
    pub(super) fn new(input: Input, name: &str) -> Result<Self, Error> {
        let table = Table::new(input, name, MAX_FILE_BYTES, COLUMNS)?;
        Ok(Self {
            table,
            latest: Nanos::ZERO,
        })
    }

    pub fn has_rates(&self) -> bool {
        self.table.has(RATE)
    }

    pub fn next_row(&mut self) -> Result<Option<CsvRow<'_>>, Error> {
        let Some(row) = self.table.next_row()? else {
            return Ok(None);
        };
        let (at, bytes) = (Nanos(row.whole(TIME)?), row.whole(BYTES)?);
        if at > MAX_TIME {
            return Err(row.cell_error(TIME, format!("is above the limit of {}", MAX_TIME.0)));
        }
        if at < self.latest {
            let cause = format!(
                "is before the row above ({}); sort by time_ns",
                self.latest.0
            );
            return Err(row.cell_error(TIME, cause));
        }
        if !(1..=MAX_PACKET.0.into()).contains(&bytes) {
            return Err(row.cell_error(BYTES, format!("is not from 1 to {}", MAX_PACKET.0)));
        }
        let flow = row.text(FLOW);
        if flow.is_empty() {
            return Err(row.error("flow is empty; write best-effort for unmatched traffic"));
        }
        let rate = (!row.text(RATE).is_empty())
            .then(|| row.quantity(RATE))
            .transpose()?;
        self.latest = at;
        Ok(Some(CsvRow {
            at,
            flow,
            bytes: Bytes(bytes as u32),
            rate,
            place: row,
        }))
    }
}
