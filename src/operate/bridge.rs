//! `shiftplane bridge`

use shiftplane_control::Refusal;
use shiftplane_control::request::StationQuery;
use shiftplane_control::rpc::Client;
use shiftplane_control::view::{StationPage, StationView};

use super::remote::Remote;
use super::show;

#[derive(clap::Args)]
pub struct Bridge {
    /// Only the stations behind this port
    #[arg(long)]
    port: Option<String>,
    /// Only the stations in this VLAN
    #[arg(long)]
    vlan: Option<u16>,
    #[command(flatten)]
    remote: Remote,
}

impl Bridge {
    pub fn run(self) -> anyhow::Result<()> {
        let query = StationQuery {
            port: self.port,
            vlan: self.vlan,
            ..StationQuery::default()
        };
        self.remote.ask(|switch| whole_table(switch, query), text)
    }
}

fn whole_table(switch: &mut Client, mut query: StationQuery) -> Result<StationPage, Refusal> {
    let mut table = switch.stations(&query)?;
    while let Some(after) = table.next.take() {
        query.after = Some(after);
        let page = switch.stations(&query)?;
        table.stations.extend(page.stations);
        table.next = page.next;
    }
    Ok(table)
}

fn text(table: &StationPage) -> String {
    if table.table_size == 0 {
        return "no port is on the bridge: each has a peer".into();
    }
    let row = |station: &StationView| {
        let age = station
            .age_ns
            .map_or("static".into(), |age| format!("{} s", age / 1_000_000_000));
        vec![
            station.mac.to_string(),
            station.port.to_string(),
            station.vlan.to_string(),
            age,
        ]
    };
    let rows = show::table(
        &["MAC", "PORT", "VLAN", "AGE"],
        2,
        table.stations.iter().map(row),
    );
    format!(
        "{rows}\n\n{} of {} entries in use",
        table.used, table.table_size
    )
}
