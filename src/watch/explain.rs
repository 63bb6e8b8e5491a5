//! `shiftplane explain`

use std::path::PathBuf;

use shiftplane_control::explain::{ExplainQuery, Explanation, Verdict};
use shiftplane_control::units::parse_rate;
use shiftplane_sched::Rate;

use crate::operate::remote::Remote;
use crate::operate::{check, show};

#[derive(clap::Args)]
pub struct Explain {
    /// The packet, in a match's fields: proto=udp dst_ip=192.0.2.7 dst_port=5004
    #[arg(required = true, value_name = "FIELD=VALUE")]
    packet: Vec<String>,
    /// The egress port [default: wherever in_port leads, or else every port]
    #[arg(long)]
    port: Option<String>,
    /// Use this config's flows, in place of a running switch's
    #[arg(long, value_name = "FILE", conflicts_with = "url")]
    config: Option<PathBuf>,
    /// With --config, the link speed to assume for ports with `rate: auto`
    #[arg(long, value_name = "RATE", value_parser = parse_rate, requires = "config")]
    link_speed: Option<Rate>,
    #[command(flatten)]
    remote: Remote,
}

impl Explain {
    pub fn run(self) -> anyhow::Result<()> {
        let query = ExplainQuery {
            packet: self.packet.join(" "),
            port: self.port,
        };
        let Some(config) = &self.config else {
            return self.remote.ask(|client| client.explain(&query), text);
        };
        let explanation = check::admit(config, self.link_speed)?.explain(&query)?;
        if self.remote.json {
            return Ok(show::json(&explanation)?);
        }
        println!("{}", text(&explanation));
        Ok(())
    }
}

fn text(explanation: &Explanation) -> String {
    let mut parts = vec![format!("packet: {}", explanation.packet)];
    parts.extend(explanation.ports.iter().map(verdict));
    if explanation.ports.is_empty() {
        parts.push("It is dropped: that port has no peer, and is alone on the bridge.".into());
    }
    parts.join("\n\n")
}

fn verdict(verdict: &Verdict) -> String {
    let Verdict {
        port, flow, reason, ..
    } = verdict;
    let mut text = format!("On port `{port}` it joins `{flow}`: {reason}.");
    for rival in verdict.outranked.iter().chain(&verdict.near_misses) {
        text += &format!("\n  `{}` {}.", rival.flow, rival.reason);
    }
    text
}
