//! `shiftplane top`

mod cells;
mod screen;
mod session;

use std::io::{IsTerminal, stdin, stdout};
use std::time::{Duration, Instant};

use shiftplane_control::Refusal;
use shiftplane_control::rpc::Client;
use shiftplane_control::watch::{self, Order, TopQuery};

use crate::operate::remote::Remote;

const PERIOD: Duration = Duration::from_secs(1);
/// Long enough for two readings of a million flows.
const MEASURE_AT_MOST: Duration = Duration::from_secs(120);

#[derive(clap::Args)]
pub struct Top {
    /// Which flows come first: rate, use, delay, drops, late or name
    #[arg(long, value_name = "ORDER", default_value = "rate")]
    sort: Order,
    /// Only this egress port's flows
    #[arg(long)]
    port: Option<String>,
    /// Only flows with this in their name
    #[arg(long, value_name = "TEXT")]
    search: Option<String>,
    /// Measure, print the first 50 flows and end, as when the output is not a terminal
    #[arg(long)]
    once: bool,
    #[command(flatten)]
    remote: Remote,
}

impl Top {
    pub fn run(self) -> anyhow::Result<()> {
        let query = TopQuery {
            sort: Some(self.sort),
            port: self.port,
            search: self.search,
            ..TopQuery::default()
        };
        if self.once || self.remote.json || !(stdin().is_terminal() && stdout().is_terminal()) {
            return (self.remote).ask(|client| measure(client, &query), cells::plain);
        }
        session::watch(self.remote.client()?, query)
    }
}

/// Rates take two readings.
fn measure(client: &mut Client, query: &TopQuery) -> Result<watch::Top, Refusal> {
    let deadline = Instant::now() + MEASURE_AT_MOST;
    let mut unmeasured = client.top(query)?.unmeasured;
    // Under churn some flows are always new, so it is enough that their number stops falling.
    let mut has_fallen = false;
    loop {
        std::thread::sleep(PERIOD + PERIOD / 10);
        let top = client.top(query)?;
        let is_falling = top.unmeasured < unmeasured;
        if top.unmeasured == 0 || (has_fallen && !is_falling) || Instant::now() > deadline {
            return Ok(top);
        }
        (unmeasured, has_fallen) = (top.unmeasured, has_fallen || is_falling);
    }
}
