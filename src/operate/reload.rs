//! `shiftplane reload`

use super::remote::{Manner, Remote};

#[derive(clap::Args)]
pub struct Reload {
    #[command(flatten)]
    manner: Manner,
    #[command(flatten)]
    remote: Remote,
}

impl Reload {
    pub fn run(self) -> anyhow::Result<()> {
        let Self { manner, remote } = self;
        remote.change(
            |switch| switch.reload(manner.options()),
            |summary| manner.summary(summary),
        )
    }
}
