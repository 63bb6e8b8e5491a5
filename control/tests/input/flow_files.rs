//! Lists of flows, as they are exported and as people save them.

use shiftplane_control::flow_file::{FlowFile, Format};
use shiftplane_control::spec::FlowSpec;

/// Every key, and names that a spreadsheet or YAML would take for something else.
pub const EVERYTHING: &str = r#"
- {name: "007", port: "true", rate: 1.544Mbit, priority: -5, match: {in_port: "a|b c=d", vlan: 7}}
- {name: 'Müller, "Söhne"; =1+1', port: wan, rate: 12.345%, ceiling: 50%, aqm: true}
- {name: "null", port: wan, rate: 1k, priority: "7"}
- {name: float, port: wan, rate: 1k, priority: -1.0}
- name: auto
  port: wan
  rate: auto
  sustained: 64kbit
  burst: 64KiB
  min_frame: 200
  max_delay: 1.001ms
  delay: 2ms
  queue_limit: 1MB
  match:
    - {proto: udp, dst_port: 5004-5100, dst_ip: "2001:db8::/32", dscp: ef}
    - {src_mac: "02:00:00:00:00:01", ethertype: 0x88b5, pcp: 5}
    - {}
"#;

const CSV: &str =
    "name,port,rate,burst,proto,dst_port\nvoice,wan,2.5Mbit,3000,udp,5004\nrest,wan,1Mbit,,,\n";
const YAML: &str = "flows:
- {name: voice, port: wan, rate: 2.5Mbit, burst: 3000, match: {proto: udp, dst_port: 5004}}
- {name: rest, port: wan, rate: 1Mbit}";

pub fn read(bytes: &[u8]) -> Result<Vec<FlowSpec>, String> {
    let file = FlowFile::read(bytes, "flows", None);
    file.map(|file| file.flows)
        .map_err(|error| error.to_string())
}

pub fn written(flows: &[FlowSpec], format: Format) -> Vec<u8> {
    let mut bytes = Vec::new();
    format.write(flows, &mut bytes).unwrap();
    bytes
}

#[test]
fn an_export_imports_as_the_same_flows() {
    let flows = read(EVERYTHING.as_bytes()).unwrap();
    let priorities = flows.iter().map(|flow| flow.priority);
    assert!(priorities.eq([-5, 0, 7, -1, 0]));
    for format in [Format::Yaml, Format::Json, Format::Csv] {
        assert_eq!(
            read(&written(&flows, format)).as_ref(),
            Ok(&flows),
            "{format:?}"
        );
        assert_eq!(read(&written(&[], format)), Ok(Vec::new()), "{format:?}");
    }
}

#[test]
fn no_exported_cell_is_a_formula() {
    let bytes = written(&read(EVERYTHING.as_bytes()).unwrap(), Format::Csv);
    for row in csv::Reader::from_reader(&*bytes).records() {
        assert!(
            row.unwrap()
                .iter()
                .all(|cell| !cell.starts_with(['=', '+', '-', '@', '\t']))
        );
    }
    assert!(
        read(b"name,port,rate\n=cmd(),wan,1M\n")
            .unwrap_err()
            .contains("cannot be a name")
    );
}

#[test]
fn a_spreadsheets_file_reads_like_a_clean_one() {
    let german = CSV
        .replace(',', ";")
        .replace("2.5Mbit", "2,5 Mbit/s")
        .replace("5004", "5004,0");
    let utf16 = format!("\u{feff}{}", CSV.replace(',', "\t").replace('\n', "\r\n"));
    let saved = [
        CSV.into(),
        format!(
            "\u{feff}Customers, March\r\n\r\n{}",
            CSV.replace('\n', "\r\n,,,,,\r\n")
        )
        .into_bytes(),
        format!("sep=;\n{german}").into_bytes(),
        CSV.replace("name,port", " Name , PORT")
            .replace("dst_port", "Dst Port")
            .into_bytes(),
        utf16.encode_utf16().flat_map(u16::to_le_bytes).collect(),
    ];
    for bytes in saved {
        assert_eq!(
            read(&bytes),
            Ok(read(YAML.as_bytes()).unwrap()),
            "{}",
            bytes.escape_ascii()
        );
    }
}

#[test]
fn a_doubtful_file_is_refused_with_its_line() {
    let cases = [
        (
            CSV.replace(',', ";").replace("2.5Mbit", "2.500kbit"),
            "flows:2: rate",
            "ambiguous",
        ),
        (CSV.replace("burst", "brust"), "flows:1: ", "`brust`"),
        (
            CSV.replace("rest,wan", "rest,"),
            "flows:3: ",
            "port is empty",
        ),
        (CSV.replace("2.5Mbit", "2,5Mbit"), "flows:2: ", "quotes"),
        (
            YAML.replace("name: rest, ", ""),
            "flows:3: ",
            "name is missing",
        ),
        (YAML.replace("1Mbit", "1mbps"), "flows:3: ", "ambiguous"),
        (YAML.replace("rest", "null"), "flows:3: ", "empty or null"),
        (String::new(), "flows: ", "empty"),
    ];
    for (text, place, cause) in cases {
        let error = read(text.as_bytes()).unwrap_err();
        assert!(error.starts_with(place) && error.contains(cause), "{error}");
    }
}
