//! `shiftplane flow`

mod files;
mod terms;

use shiftplane_control::request::{FlowQuery, Options};
use shiftplane_control::rpc::Client;
use shiftplane_control::spec::{FlowSpec, Name};
use shiftplane_control::units::Span;
use shiftplane_control::view::FlowPage;
use shiftplane_control::{Code, Refusal};
use terms::{Optional, Terms};

use super::remote::{Manner, Remote};
use super::show;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Admit a new flow
    #[command(mut_arg("port", |flag| flag.required(true)), mut_arg("rate", |flag| flag.required(true)))]
    Add(Add),
    /// Change some of a flow's terms under traffic
    Set(Set),
    /// Remove a flow. It sends what it has queued, and its rate then comes free
    Remove(Remove),
    /// Make a held flow last
    Confirm(One),
    /// List the flows
    List(List),
    /// Show one flow in full
    Show(One),
    /// Admit or change all the flows in a YAML or CSV file, or none
    Import(files::Import),
    /// Write the flows as YAML or CSV
    Export(files::Export),
}

impl Command {
    pub fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Add(command) => command.run(),
            Self::Set(command) => command.run(),
            Self::Remove(command) => command.run(),
            Self::Confirm(One { name, remote }) => {
                remote.change(|switch| switch.confirm_flow(&name), show::flow)
            }
            Self::List(command) => command.run(),
            Self::Import(command) => command.run(),
            Self::Export(command) => command.run(),
            Self::Show(One { name, remote }) => remote.ask(|switch| switch.flow(&name), show::flow),
        }
    }
}

#[derive(clap::Args)]
pub struct One {
    /// The flow's name
    name: Name,
    #[command(flatten)]
    remote: Remote,
}

#[derive(clap::Args)]
pub struct Add {
    /// The flow's name
    name: Name,
    #[command(flatten)]
    terms: Terms,
    /// Remove it after this long, unless `flow confirm` comes first
    #[arg(long, value_name = "TIME")]
    hold: Option<Span>,
    #[command(flatten)]
    manner: Manner,
    #[command(flatten)]
    remote: Remote,
}

impl Add {
    fn run(self) -> anyhow::Result<()> {
        let Self {
            name,
            terms,
            hold,
            manner,
            remote,
        } = self;
        let (port, rate) = terms
            .port
            .clone()
            .zip(terms.rate)
            .expect("both flags are required");
        let mut flow = FlowSpec::new(name, port, rate);
        terms.apply_to(&mut flow);
        let options = Options {
            create: true,
            hold,
            ..manner.options()
        };
        remote.change(
            |switch| switch.put_flow(&flow, options),
            |flow| manner.told(show::flow(flow)),
        )
    }
}

#[derive(clap::Args)]
pub struct Set {
    /// The flow's name
    name: Name,
    #[command(flatten)]
    terms: Terms,
    /// Take a term away
    #[arg(long, value_name = "TERM", value_delimiter = ',')]
    unset: Vec<Optional>,
    #[command(flatten)]
    manner: Manner,
    #[command(flatten)]
    remote: Remote,
}

impl Set {
    fn run(self) -> anyhow::Result<()> {
        let Self {
            name,
            terms,
            unset,
            manner,
            remote,
        } = self;
        let change = |switch: &mut Client| {
            let flow = switch.admitted_flow(&name)?;
            if flow.expires_in_ns.is_some() {
                let message = format!(
                    "flow `{name}` is only held: confirm it, or remove it and add it again"
                );
                return Err(Refusal {
                    code: Code::Exists,
                    message,
                    details: Default::default(),
                });
            }
            let mut flow = flow.spec;
            unset.iter().for_each(|term| term.take_from(&mut flow));
            terms.apply_to(&mut flow);
            switch.put_flow(&flow, manner.options())
        };
        remote.change(change, |flow| manner.told(show::flow(flow)))
    }
}

#[derive(clap::Args)]
pub struct Remove {
    /// The flow's name
    name: Name,
    #[command(flatten)]
    manner: Manner,
    #[command(flatten)]
    remote: Remote,
}

impl Remove {
    fn run(self) -> anyhow::Result<()> {
        let Self {
            name,
            manner,
            remote,
        } = self;
        remote.change(
            |switch| switch.delete_flow(&name, manner.options()),
            |_| manner.told(format!("removed flow `{name}`")),
        )
    }
}

#[derive(clap::Args)]
pub struct List {
    /// Only this egress port's flows
    #[arg(long)]
    port: Option<String>,
    /// At most this many
    #[arg(long, value_parser = clap::value_parser!(u32).range(1..))]
    limit: Option<u32>,
    /// Start after this name
    #[arg(long, value_name = "NAME")]
    after: Option<String>,
    #[command(flatten)]
    remote: Remote,
}

impl List {
    fn run(self) -> anyhow::Result<()> {
        let Self {
            port,
            limit,
            after,
            remote,
        } = self;
        let list = |switch: &mut Client| {
            let mut all = switch.all_flows(FlowQuery { port, limit, after });
            let some = all
                .by_ref()
                .take(limit.map_or(usize::MAX, |limit| limit as usize));
            let flows = some.collect::<Result<Vec<_>, _>>()?;
            let next = all
                .next()
                .and(flows.last())
                .map(|last| last.name.to_string());
            Ok(FlowPage { flows, next })
        };
        remote.ask(list, |page| show::flows(&page.flows))
    }
}
