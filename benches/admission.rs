//! Times the control plane through the real binary: admissions, a stored batch, the start with up
//! to a million flows, and what busy clients cost a worker.
//!
//! `cargo bench --bench admission -- [admit] [store] [overlaps] [start] [clients]`
//!
//! `SHIFTPLANE` names another binary to time, by its full path.

use std::fmt::Write;
use std::fs::{self, File};
use std::net::Ipv4Addr;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
use nix::unistd::Pid;
use shiftplane_control::request::{Batch, FlowQuery, Options};
use shiftplane_control::rpc::{Client, Endpoint};
use shiftplane_control::spec::FlowSpec;

const ADMISSIONS: u32 = 10_000;
const IDLE: &str = "net_null0,no-rx=1";
const FLOOD: &str = "net_null0";

fn main() -> Result<()> {
    type Case = fn(&Path) -> Result<()>;
    let cases: [(&str, Case); 5] = [
        ("admit", admit),
        ("store", store),
        ("overlaps", overlaps),
        ("start", start),
        ("clients", clients),
    ];
    let asked = Vec::from_iter(std::env::args().skip(1).filter(|word| word != "--bench"));
    let is_known = |word: &String| cases.iter().any(|(name, _)| name == word);
    ensure!(
        asked.iter().all(is_known),
        "the cases are admit, store, overlaps, start and clients"
    );
    for (name, case) in cases {
        if asked.is_empty() || asked.iter().any(|word| word == name) {
            // On a real disk, which /tmp may not be.
            case(tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR"))?.path())?;
        }
    }
    Ok(())
}

fn admit(folder: &Path) -> Result<()> {
    for flows in [100, 100_000] {
        let switch = Switch::start(folder, "", IDLE, flows)?;
        let times = switch.drive(|client| time_admissions(client, flows, ADMISSIONS))?;
        println!("beside {flows} flows, no store: {}", describe(times));
    }
    Ok(())
}

fn store(folder: &Path) -> Result<()> {
    const STATE: &str = "state: state.db";
    let batch = Batch {
        put: (0..100_000).map(flow).collect::<Result<_>>()?,
        delete: Vec::new(),
    };
    Switch::start(folder, STATE, IDLE, 0)?.drive(|client| {
        let began = Instant::now();
        let added = client.batch(&batch, Options::default())?.answer.added;
        println!("a stored batch of {added} flows: {:.2?}", began.elapsed());
        let times = time_admissions(client, 100_000, ADMISSIONS / 10)?;
        println!("beside {added} flows, stored: {}", describe(times));
        Ok(())
    })?;
    let again = Switch::start(folder, STATE, IDLE, 0)?;
    let flows = again.drive(|client| Ok(client.port("wan")?.flows))?;
    println!("a start with {flows} stored flows: {:.2?}", again.start_up);
    Ok(())
}

/// Times batches of mixed matches at one priority, and with a priority for each kind of match,
/// which leaves nothing to compare. Each time is the least of three.
fn overlaps(folder: &Path) -> Result<()> {
    type Mix = fn(u32) -> (u32, String);
    let mixes: [(&str, Mix); 4] = [
        ("dst_ip beside 100 ports", |n| match n {
            ..100 => (1, format!("dst_port={}", 5_000 + n)),
            _ => (0, format!("dst_ip={}", address(n))),
        }),
        ("src_ip beside dst_ip", |n| {
            (
                n % 2,
                format!("{}_ip={}", ["src", "dst"][n as usize % 2], address(n)),
            )
        }),
        ("64 port ranges to an address", |n| {
            let first = 1_024 + n % 64 * 1_000;
            (
                n % 64,
                format!(
                    "dst_ip={},dst_port={first}-{}",
                    address(n / 64),
                    first + 999
                ),
            )
        }),
        ("256 shapes", |n| {
            let (net, lengths) = (Ipv4Addr::from(n << 15), [17 + n % 16, 17 + n / 16 % 16]);
            (
                n % 256,
                format!("src_ip={net}/{},dst_ip={net}/{}", lengths[0], lengths[1]),
            )
        }),
    ];
    for (name, mix) in mixes {
        let time = |apart: bool| {
            let mixed = |number| {
                let ((kind, matches), mut flow) = (mix(number), flow(number)?);
                (flow.priority, flow.matches) =
                    (if apart { kind as i32 } else { 0 }, matches.parse()?);
                Ok(flow)
            };
            let batch = Batch {
                put: (0..100_000).map(mixed).collect::<Result<_>>()?,
                delete: Vec::new(),
            };
            Switch::start(folder, "", IDLE, 0)?.drive(|client| {
                let began = Instant::now();
                client.batch(&batch, Options::default())?;
                Ok(began.elapsed())
            })
        };
        let (mut together, mut apart) = (Duration::MAX, Duration::MAX);
        for _ in 0..3 {
            (together, apart) = (together.min(time(false)?), apart.min(time(true)?));
        }
        let ratio = together.div_duration_f64(apart);
        println!(
            "a batch of {name}: {together:.2?}, {ratio:.2} times that with nothing to compare"
        );
    }
    Ok(())
}

fn start(folder: &Path) -> Result<()> {
    for flows in [0, 1 << 16, 1 << 18, 1 << 20] {
        let switch = Switch::start(folder, "", IDLE, flows)?;
        let held = switch.drive(|client| Ok(client.port("wan")?.flows))?;
        println!(
            "a start with {held} flows: {:.2?}, {} MiB resident, {} MiB at the peak",
            switch.start_up,
            switch.mebibytes("VmRSS:")?,
            switch.mebibytes("VmHWM:")?,
        );
    }
    Ok(())
}

/// Quiet and busy turns alternate, so that a drifting machine slows both alike.
fn clients(folder: &Path) -> Result<()> {
    const FLOWS: u32 = 4_096;
    type Work<'a> = &'a (dyn Fn(&mut Client) -> Result<()> + Sync);
    let rest: Work = &|_| {
        std::thread::sleep(Duration::from_millis(10));
        Ok(())
    };
    let change: Work = &|client| time_admissions(client, FLOWS, 1).map(drop);
    let list: Work = &|client| Ok(client.flows(&FlowQuery::default()).map(drop)?);
    let switch = Switch::start(folder, "", FLOOD, FLOWS)?;
    for (what, work) in [("changes", change), ("lists", list)] {
        let mut ratios = switch.drive(|client| {
            let turn = |_| Ok(packet_rate(client, work)? / packet_rate(client, rest)?);
            (0..15).map(turn).collect::<Result<Vec<_>>>()
        })?;
        ratios.sort_by(f64::total_cmp);
        let percent = 100.0 * ratios[ratios.len() / 2];
        println!("while a client {what} flows flat out: {percent:.1}% of the quiet packet rate");
    }
    Ok(())
}

fn packet_rate(client: &mut Client, work: impl Fn(&mut Client) -> Result<()>) -> Result<f64> {
    let sent = |client: &mut Client| -> Result<u64> {
        Ok(client.port("wan")?.stats.context("no counters")?.tx_packets)
    };
    let (before, began) = (sent(client)?, Instant::now());
    while began.elapsed() < Duration::from_millis(200) {
        work(client)?;
    }
    Ok((sent(client)? - before) as f64 / began.elapsed().as_secs_f64())
}

/// Each new flow is removed again, outside the timing, so that the number of flows holds still.
fn time_admissions(client: &mut Client, first: u32, count: u32) -> Result<Vec<Duration>> {
    let admit = |number| {
        let (flow, began) = (flow(number)?, Instant::now());
        client.put_flow(&flow, Options::default())?;
        let took = began.elapsed();
        client.delete_flow(&flow.name, Options::default())?;
        Ok(took)
    };
    (first..first + count).map(admit).collect()
}

fn describe(mut times: Vec<Duration>) -> String {
    times.sort();
    let rate = times.len() as f64 / times.iter().sum::<Duration>().as_secs_f64();
    let [median, p99] = [50, 99].map(|percent| times[times.len() * percent / 100]);
    format!("{rate:.0} admissions a second, median {median:.0?}, p99 {p99:.0?}")
}

fn address(number: u32) -> Ipv4Addr {
    Ipv4Addr::from(10 << 24 | number)
}

fn flow(number: u32) -> Result<FlowSpec> {
    let name = format!("customer-{number}").parse()?;
    let mut flow = FlowSpec::new(name, "wan".parse()?, "64kbit".parse()?);
    flow.matches = format!("dst_ip={}", address(number)).parse()?;
    Ok(flow)
}

/// A running `shiftplane`, whose small pool keeps packet buffers out of its memory's figures.
struct Switch<'a> {
    process: Child,
    folder: &'a Path,
    start_up: Duration,
}

impl<'a> Switch<'a> {
    fn start(folder: &'a Path, control: &str, ingress: &str, flows: u32) -> Result<Self> {
        let mut config = format!(
            "control: {{socket: rpc.sock, {control}}}\ndpdk: {{buffers: 8192}}\nports:\n\
             - {{name: lan, device: '{ingress}', rate: 1Gbit, peer: wan, max_flows: 1}}\n\
             - {{name: wan, device: 'net_null1,no-rx=1', rate: 100Gbit, max_flows: 1048576}}\n\
             flows:\n"
        );
        for number in 0..flows {
            let terms = format!("rate: 64kbit, match: {{dst_ip: {}}}", address(number));
            writeln!(config, "- {{name: customer-{number}, port: wan, {terms}}}")?;
        }
        fs::write(folder.join("config.yaml"), config)?;
        let binary =
            std::env::var_os("SHIFTPLANE").unwrap_or(env!("CARGO_BIN_EXE_shiftplane").into());
        let began = Instant::now();
        let process = Command::new(binary)
            .args(["--log", "info", "run", "config.yaml", "--duration", "10min"])
            .current_dir(folder)
            .stdout(Stdio::null())
            .stderr(File::create(folder.join("log"))?)
            .spawn()?;
        let mut switch = Self {
            process,
            folder,
            start_up: Duration::ZERO,
        };
        let log = || fs::read_to_string(folder.join("log"));
        while !log()?.contains("forwarding;") {
            ensure!(switch.process.try_wait()?.is_none(), "{}", log()?);
            std::thread::sleep(Duration::from_millis(2));
        }
        switch.start_up = began.elapsed();
        Ok(switch)
    }

    /// Runs a client on the first CPU, away from the worker.
    fn drive<T: Send>(&self, work: impl FnOnce(&mut Client) -> Result<T> + Send) -> Result<T> {
        let pinned = || {
            let (this, mut first) = (Pid::from_raw(0), CpuSet::new());
            let allowed = sched_getaffinity(this)?;
            let cpu = (0..CpuSet::count()).find(|&cpu| allowed.is_set(cpu) == Ok(true));
            first.set(cpu.context("no CPU")?)?;
            sched_setaffinity(this, &first)?;
            let socket = Endpoint::socket(self.folder.join("rpc.sock"));
            work(&mut Client::new(socket)?)
        };
        std::thread::scope(|scope| scope.spawn(pinned).join().expect("the client panicked"))
    }

    fn mebibytes(&self, field: &str) -> Result<u64> {
        let status = fs::read_to_string(format!("/proc/{}/status", self.process.id()))?;
        let value = status.lines().find_map(|line| line.strip_prefix(field));
        let kibibytes = value.context("no such field")?.trim_end_matches("kB");
        Ok(kibibytes.trim().parse::<u64>()? >> 10)
    }
}

impl Drop for Switch<'_> {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}
