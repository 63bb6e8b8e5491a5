//! Commands that try out or inspect this host.

mod demo;
mod doctor;
mod selftest;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Overload the real dataplane with built-in traffic. Needs no NIC, root or hugepages
    Demo(demo::Demo),
    /// Check this host for a config, and print the fix for each problem. Changes nothing
    Doctor(doctor::Doctor),
    /// Send test traffic between two ports that are cabled to each other, and judge what arrives
    Selftest(selftest::Selftest),
}

impl Command {
    pub fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Demo(demo) => demo.run(),
            Self::Doctor(doctor) => doctor.run(),
            Self::Selftest(selftest) => selftest.run(),
        }
    }
}
