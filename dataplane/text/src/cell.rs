//! CSV cells that a spreadsheet shows as text and never runs.

use std::borrow::Cow;

/// Leading apostrophes are looked through, so that escaping can be undone for any text.
fn looks_like_formula(text: &str) -> bool {
    let text = text.trim_start_matches('\'');
    text.starts_with(['\t', '\r']) || text.trim_start().starts_with(['=', '+', '-', '@'])
}

/// Puts an apostrophe before text that a spreadsheet would run. [`crate::Row::text`] takes it off.
pub fn escape_cell(text: &str) -> Cow<'_, str> {
    if looks_like_formula(text) {
        Cow::Owned(format!("'{text}"))
    } else {
        Cow::Borrowed(text)
    }
}

/// A cell without padding, quotes that followed a space, or [`escape_cell`]'s apostrophe.
#[inline]
pub(crate) fn clean(cell: &str) -> &str {
    if let [first, .., last] | [first @ last] = cell.as_bytes()
        && first.is_ascii_alphanumeric()
        && last.is_ascii_alphanumeric()
    {
        return cell;
    }
    let mut text = cell.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}');
    if cell.starts_with(' ')
        && let Some(inner) = text.strip_prefix('"').and_then(|t| t.strip_suffix('"'))
    {
        text = inner.trim();
    }
    match text.strip_prefix('\'') {
        Some(rest) if looks_like_formula(rest) => rest,
        _ => text,
    }
}
