//! `shiftplane path`

use std::path::PathBuf;

use shiftplane_control::units::Span;
use shiftplane_study::{HopQuote, PathFile, Quote};

use crate::operate::show;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Print a flow's delay bound from end to end, and the buffer it needs at each hop
    Bound(Args),
    /// Admit a flow on every switch of its path, or on none
    Reserve {
        #[command(flatten)]
        args: Args,
        /// How long each switch holds the flow while the others are asked
        #[arg(long, value_name = "TIME", default_value = "30s")]
        hold: Span,
        /// Wait this long at each switch for draining capacity, in place of being refused
        #[arg(long, value_name = "TIME")]
        wait: Option<Span>,
    },
    /// Remove a flow from every switch of its path
    Release(Args),
}

#[derive(clap::Args)]
pub struct Args {
    /// The flow and its hops, in YAML
    file: PathBuf,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Command {
    pub fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Bound(args) => args.print(&args.load()?.quote()?, describe),
            Self::Reserve { args, hold, wait } => args
                .print(&args.load()?.reserve(hold, wait)?, |quote| {
                    format!("{}\nIt is reserved at every hop.", describe(quote))
                }),
            Self::Release(args) => args.print(&args.load()?.release()?, |done| {
                format!(
                    "flow `{}` is released from {} of {} hops; no other had it",
                    done.name, done.released, done.hops
                )
            }),
        }
    }
}

impl Args {
    fn load(&self) -> anyhow::Result<PathFile> {
        Ok(PathFile::load(&self.file)?)
    }

    fn print<T: serde::Serialize>(
        &self,
        answer: &T,
        text: impl Fn(&T) -> String,
    ) -> anyhow::Result<()> {
        if self.json {
            show::json(answer)?;
        } else {
            println!("{}", text(answer));
        }
        Ok(())
    }
}

fn describe(quote: &Quote) -> String {
    let time = |nanos| show::time(Some(nanos));
    let row = |hop: &HopQuote| {
        let sign = if hop.beta_ns < 0 { "-" } else { "" };
        vec![
            hop.switch.clone(),
            hop.port.clone(),
            hop.scheduler.into(),
            show::rate(hop.rate_bps),
            format!("{sign}{}", time(hop.beta_ns.unsigned_abs())),
            time(hop.forwarding_ns),
            time(hop.propagation_ns),
            hop.burst_bytes.to_string(),
            hop.buffer_bytes.to_string(),
        ]
    };
    #[rustfmt::skip]
    let headings = [
        "SWITCH", "PORT", "SCHEDULER", "RATE", "BETA", "FORWARDING", "PROPAGATION", "BURST", "BUFFER",
    ];
    let mut text = format!(
        "{}\n\nFlow `{}` is delayed at most {}, of which {} is its own burst.",
        show::table(&headings, 3, quote.hops.iter().map(row)),
        quote.name,
        time(quote.delay_bound_ns),
        time(quote.queueing_ns)
    );
    text.extend(quote.first_of_burst_ns.map(|bound| {
        format!(
            "\nEach burst's first packet is delayed at most {}.",
            time(bound)
        )
    }));
    text.extend(quote.probability.map(|chance| {
        format!("\nA packet is beyond that with a probability of at most {chance:e}.")
    }));
    text
}
