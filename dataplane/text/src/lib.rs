//! The one place where users' text files are read.
//!
//! A file saved by an editor or a spreadsheet reads like a clean one. Where it could mean two
//! things, it is refused with the line and the fix.

mod cell;
mod decode;
mod error;
mod header;
mod number;
mod table;

pub use cell::escape_cell;
pub use decode::{decode_text, read_text};
pub use error::{Error, quoted};
pub use header::{Columns, OtherColumns};
pub use table::{Row, Table};
