//! Files as people save them.

use shiftplane_text::{Columns, Error, OtherColumns, Table, decode_text, escape_cell};

const COLUMNS: Columns = Columns {
    names: &["flow_name", "bytes", "rate"],
    required: 2,
    others: OtherColumns::Refuse,
};

fn rows(file: impl AsRef<[u8]>) -> Result<Vec<(String, u64, String)>, Error> {
    let mut table = Table::new(file.as_ref(), "f.csv", 8 << 20, COLUMNS)?;
    let mut rows = Vec::new();
    while let Some(row) = table.next_row()? {
        rows.push((row.text(0).to_owned(), row.whole(1)?, row.quantity(2)?));
    }
    Ok(rows)
}

fn refusal(file: impl AsRef<[u8]>) -> String {
    rows(file).unwrap_err().to_string()
}

fn utf16(text: &str, unit: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(unit).collect()
}

#[test]
fn every_spelling_reads_alike() {
    let clean = "flow_name,bytes,rate\ncafé,1500,2.5Mbit\n";
    let marked = format!("\u{feff}{clean}");
    let files: [Vec<u8>; _] = [
        clean.into(),
        clean.trim_end().into(),
        marked.clone().into(),
        clean.replace('\n', "\r\n").into(),
        clean.replace('\n', "\r").into(),
        utf16(clean, u16::to_le_bytes),
        utf16(clean, u16::to_be_bytes),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        "My flows;;\n\nRate;Flow Name;BYTES;\n;;\n2,5Mbit; café ;1 500;\n\n".into(),
        "sep=:\nflow_name:bytes:rate\ncafé:1.5e3:2.5Mbit\n# end\n".into(),
        "flow-name\tbytes\trate\ncafé\t1,500.0\t2,5Mbit\nflow-name\tbytes\trate".into(),
        "flow_name, bytes, rate\n\"café\", \"1500\",\"2,5Mbit\"".into(),
    ];
    for file in files {
        let expected = vec![("café".to_owned(), 1500, "2.5Mbit".to_owned())];
        assert_eq!(
            rows(&file),
            Ok(expected),
            "{}",
            String::from_utf8_lossy(&file)
        );
    }
}

#[test]
fn refusals_name_the_line_and_the_cause() {
    for (row, expected) in [
        (&b"a;1.500"[..], "5: bytes `1.500` is ambiguous"),
        (b"a;1;1,500k", "5: rate `1,500k` is ambiguous"),
        (b"a;1;1.500k", "5: rate `1.500k` is ambiguous"),
        (b"a;1,5", "5: bytes `1,5` is not a whole number"),
        (b"a;1 5", "5: bytes `1 5` is not a number"),
        (b"a;-1", "5: bytes `-1` is negative"),
        (b"a;1e30", "5: bytes `1e30` is too large"),
        (b"a;1,23457E+11", "5: bytes `1,23457E+11` has lost digits"),
        (b"a;\x1b[2J", "5: bytes `\\u{1b}[2J` is not a number"),
        (b"\"a\nb\";", "5: bytes is empty"),
        (b"a;1;2;3", "5: 4 cells under 3 headings"),
        (b"\"a;1\nb;2", "5: a quote is never closed"),
        (b"caf\xe9;1", "5: the encoding is not UTF-8"),
        (b"a\0;1", "5: binary data"),
    ] {
        let message = refusal([b"Title\r\nflow_name;bytes;rate\r\nok;1\r\n\r\n", row].concat());
        assert!(
            message.starts_with(&format!("f.csv:{expected}")),
            "{message}"
        );
    }
}

#[test]
fn a_wrong_header_is_explained() {
    assert!(refusal("").contains("empty"));
    assert!(refusal("a,1\n").contains("no header with flow_name, bytes"));
    assert!(refusal("\nflow_name,size\n").contains(":2: the header lacks the column bytes"));
    assert!(refusal("flow_name,bytes,rat\n").contains("unknown column `rat`"));
    assert!(refusal("flow_name,bytes,Bytes\n").contains("`bytes` appears twice"));
}

#[test]
fn limits_stop_endless_input() {
    let endless = decode_text(std::io::repeat(b'a'), "f", 1 << 20).unwrap_err();
    assert_eq!(endless.to_string(), "f: larger than the limit of 1 MiB");
    let long_row = format!("flow_name,bytes\n\"{}", "a,1\n".repeat(1 << 19));
    assert!(refusal(long_row).starts_with("f.csv:2: a row is longer"));
}

#[test]
fn characters_and_line_ends_survive_chunk_edges() {
    // Five bytes a line, so that the edges fall at every offset within one.
    let text = "€\r\n".repeat(80_000);
    let expected = "€\n".repeat(80_000);
    assert!(decode_text(text.as_bytes(), "f", 1 << 20).unwrap() == expected);
}

#[test]
fn formulas_are_disarmed_and_read_back() {
    for name in ["=1+1", "+1", "-x", "@a", "'=1", "'plain", "plain"] {
        let cell = escape_cell(name);
        assert!(!cell.starts_with(['=', '+', '-', '@']));
        assert_eq!(
            rows(format!("flow_name,bytes\n{cell},1")).unwrap()[0].0,
            name
        );
    }
}
