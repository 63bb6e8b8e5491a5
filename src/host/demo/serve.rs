//! `shiftplane demo --serve`

use std::net::SocketAddr;
use std::time::Duration;

use anyhow::ensure;

use super::Interrupt;
use super::cast::PORT_MEGABITS;
use super::stage::Stage;

/// Keeps the demo's traffic running behind the dashboard, until it is interrupted.
pub fn serve(address: SocketAddr, interrupt: &Interrupt) -> anyhow::Result<Stage> {
    ensure!(
        address.ip().is_loopback() && address.port() != 0,
        "--serve takes a loopback address and a port, such as 127.0.0.1:9470; \
         from another machine, reach it through `ssh -L`"
    );
    let stage = Stage::set_up(Some(address))?;
    let socket = stage.socket();
    let tokens = std::fs::read_to_string(socket.with_extension("tokens"))?;
    let token = tokens.lines().find_map(|line| line.strip_prefix("full "));
    println!(
        "Voice, video and a flood offer three {PORT_MEGABITS} Mbit/s DPDK ports twice their rate.\n\n  \
         In a browser:   http://{address}/#token={}\n  \
         In a terminal:  shiftplane top --socket {}\n\n\
         Ctrl-C stops it.",
        token.unwrap_or_default(),
        socket.display()
    );
    let _interrupted = interrupt.sleep(Duration::MAX);
    Ok(stage)
}
