//! The flags that every client of the RPC takes.

use std::path::PathBuf;

use serde::Serialize;
use shiftplane_control::Refusal;
use shiftplane_control::request::Options;
use shiftplane_control::rpc::{Client, Endpoint, default_socket};
use shiftplane_control::units::Span;
use shiftplane_control::view::{Summary, Warned};

use super::show;

/// Which switch to talk to.
#[derive(clap::Args)]
#[command(next_help_heading = "Switch")]
pub struct Remote {
    /// The switch's Unix socket [default: /run/shiftplane/control.sock for root, else in the
    /// user's runtime folder]
    #[arg(long, value_name = "PATH", env = "SHIFTPLANE_SOCKET")]
    socket: Option<PathBuf>,
    /// The switch's TCP listener, in place of the socket
    #[arg(long)]
    url: Option<String>,
    /// A file with the bearer token for --url [default: $SHIFTPLANE_TOKEN]
    #[arg(long, value_name = "PATH", requires = "url")]
    token_file: Option<PathBuf>,
    /// The authority that signed the switch's certificate [default: the system's]
    #[arg(long, value_name = "PATH", requires = "url")]
    ca_file: Option<PathBuf>,
    /// Print JSON
    #[arg(long)]
    pub json: bool,
}

impl Remote {
    pub fn client(&self) -> Result<Client, Refusal> {
        let Some(url) = &self.url else {
            return Client::new(Endpoint::socket(
                self.socket.clone().unwrap_or_else(default_socket),
            ));
        };
        let endpoint = Endpoint::url(url, self.ca_file.as_deref())?;
        Client::new(
            match (&self.token_file, std::env::var("SHIFTPLANE_TOKEN")) {
                (Some(path), _) => endpoint.with_token_file(path)?,
                (None, Ok(token)) => endpoint.with_token(&token)?,
                (None, Err(_)) => endpoint,
            },
        )
    }

    /// Asks the switch, and prints the answer as JSON or as `text` has it. Under `--json` a
    /// refusal is printed too, with its figures.
    pub fn ask<T: Serialize>(
        &self,
        request: impl FnOnce(&mut Client) -> Result<T, Refusal>,
        text: impl FnOnce(&T) -> String,
    ) -> anyhow::Result<()> {
        match request(&mut self.client()?) {
            Ok(answer) if self.json => show::json(&answer)?,
            Ok(answer) => println!("{}", text(&answer)),
            Err(refusal) => {
                if self.json {
                    show::json(&serde_json::json!({"error": refusal}))?;
                }
                return Err(refusal.into());
            }
        }
        Ok(())
    }

    /// Like [`Self::ask`], for a change. Its warnings follow the text; the JSON holds them itself.
    pub fn change<T: Serialize>(
        &self,
        request: impl FnOnce(&mut Client) -> Result<Warned<T>, Refusal>,
        text: impl FnOnce(&T) -> String,
    ) -> anyhow::Result<()> {
        let mut warnings = Vec::new();
        self.ask(request, |warned| {
            warnings.clone_from(&warned.warnings);
            text(&warned.answer)
        })?;
        show::warnings(&warnings);
        Ok(())
    }
}

/// How to make a change.
#[derive(clap::Args)]
#[command(next_help_heading = "Change")]
pub struct Manner {
    /// Say what would happen, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Wait this long for draining capacity, in place of being refused
    #[arg(long, value_name = "TIME")]
    wait: Option<Span>,
}

impl Manner {
    pub fn options(&self) -> Options {
        Options {
            dry_run: self.dry_run,
            wait: self.wait,
            ..Options::default()
        }
    }

    /// `text`, marked if it has not really happened.
    pub fn told(&self, text: String) -> String {
        if self.dry_run {
            text + "\n(dry run: nothing was changed)"
        } else {
            text
        }
    }

    pub fn summary(&self, summary: &Summary) -> String {
        self.told(show::summary(summary))
    }
}
