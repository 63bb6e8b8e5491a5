//! Numbers as spreadsheets in different countries write them.

const GROUP_MARKS: [char; 6] = [' ', '\u{a0}', '\u{202f}', '\'', '’', '_'];

/// Rewrites the number that `cell` starts with to have no digit grouping and a decimal point.
/// Whatever follows it, such as a unit, is kept.
///
/// `point_is_decimal` settles `1.500`, which is fifteen hundred in much of Europe.
pub(crate) fn normalise(cell: &str, point_is_decimal: bool) -> Result<String, String> {
    let cell = cell.strip_prefix('+').unwrap_or(cell);
    let in_number = |c: char| c.is_ascii_digit() || ".,".contains(c) || GROUP_MARKS.contains(&c);
    let number = &cell[..cell.find(|c| !in_number(c)).unwrap_or(cell.len())];
    let number = number.trim_end_matches(GROUP_MARKS);
    let unit = cell[number.len()..].replace(['\u{a0}', '\u{202f}'], " ");
    let (whole, fraction) = match number.rfind(['.', ',']) {
        Some(at) if number.matches(&number[at..=at]).count() == 1 => {
            let (whole, fraction) = (&number[..at], &number[at + 1..]);
            let settled = point_is_decimal && number[at..].starts_with('.');
            if !settled && fraction.len() == 3 && leads_groups(whole) {
                return Err(format!(
                    "is ambiguous; write {whole}{fraction}{unit} or {whole}.{fraction}0{unit}"
                ));
            }
            (whole, Some(fraction))
        }
        _ => (number, None),
    };
    let groups: Vec<_> = whole.split(|c: char| !c.is_ascii_digit()).collect();
    let grouped = leads_groups(groups[0]) && groups[1..].iter().all(|group| group.len() == 3);
    if (groups.len() > 1 && !grouped) || !fraction.is_none_or(all_digits) {
        return Err("is not a number".to_owned());
    }
    let point = fraction.map(|digits| format!(".{digits}"));
    Ok(groups.concat() + &point.unwrap_or_default() + &unit)
}

fn all_digits(text: &str) -> bool {
    text.bytes().all(|b| b.is_ascii_digit())
}

fn leads_groups(text: &str) -> bool {
    (1..=3).contains(&text.len()) && all_digits(text) && !text.starts_with('0')
}

/// A whole number, which may be written as `1500.0` or `1.5e3`.
pub(crate) fn whole(cell: &str, point_is_decimal: bool) -> Result<u64, String> {
    if cell.starts_with(['-', '−']) {
        return Err("is negative".to_owned());
    }
    let text = normalise(cell, point_is_decimal)?;
    let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((&text, "0"));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let digits = format!("{whole}{fraction}");
    let exponent = exponent.parse::<i8>().ok();
    let exponent = exponent.filter(|_| !digits.is_empty() && all_digits(&digits));
    let shift = i64::from(exponent.ok_or("is not a number")?) - fraction.len() as i64;
    if shift > 0 && text.contains("E+") {
        return Err(
            "has lost digits to a spreadsheet's rounding; format the column as a number \
                    with no decimals and save it again"
                .to_owned(),
        );
    }
    let kept = digits.len().saturating_sub((-shift).max(0) as usize);
    if digits[kept..].bytes().any(|digit| digit != b'0') {
        return Err("is not a whole number".to_owned());
    }
    let zeros = "0".repeat(shift.max(0) as usize);
    (format!("0{}{zeros}", &digits[..kept]).parse()).map_err(|_| "is too large".to_owned())
}
