//! DPDK's start-up arguments, worked out from a plan.

use crate::cores::Cores;
use crate::devargs::Driver;
use crate::{Error, Plan};

const CORE_OPTIONS: [&str; 5] = ["-c", "-l", "--lcores", "--main-lcore", "-s"];
const HUGEPAGE_OPTIONS: [&str; 6] = [
    "--huge-dir",
    "--in-memory",
    "--socket-mem",
    "--numa-mem",
    "--single-file-segments",
    "--huge-unlink",
];
/// Options that ask to share state with other DPDK processes, such as `dpdk-dumpcap`.
const SHARING_OPTIONS: [&str; 2] = ["--file-prefix", "--proc-type"];

impl Plan {
    /// Whether DPDK will take its memory from hugepages.
    pub fn uses_hugepages(&self) -> bool {
        let needed = self.ports.iter().any(|port| {
            let devargs = port.devargs();
            devargs.uses_dma() && devargs.driver() != Driver::AfXdp
        });
        !self.gives(&["--no-huge"]) && (needed || self.gives(&HUGEPAGE_OPTIONS))
    }

    /// The memory that DPDK needs on each NUMA node that has a port, in MiB.
    pub fn megabytes(&self) -> u64 {
        // DPDK's own tables, and each driver's rings.
        let fixed = 32 + 4 * self.ports.len() as u64;
        let mut pool = self.pool(None).footprint();
        if self.pool(None).dma && !self.uses_hugepages() {
            // No buffer may straddle a small page.
            pool *= 2;
        }
        fixed + pool.div_ceil(1 << 20)
    }

    pub(crate) fn eal_arguments(&self, cores: &Cores) -> Result<Vec<String>, Error> {
        if self.gives(&CORE_OPTIONS) {
            return Err(Error::new("dpdk.eal: choose CPUs with dpdk.cores instead"));
        }
        let mut arguments = vec!["--lcores".to_owned(), cores.lcores()];
        let mut default = |words: &[&str], unless: &[&str]| {
            if !self.gives(&words[..1]) && !self.gives(unless) {
                arguments.extend(words.iter().map(|word| word.to_string()));
            }
        };
        // Without shared files, instances never collide and leave nothing behind.
        if self.uses_hugepages() {
            default(&["--in-memory"], &SHARING_OPTIONS);
        } else {
            default(&["--no-huge"], &[]);
            default(&["-m", &self.megabytes().to_string()], &[]);
            default(&["--no-shconf"], &SHARING_OPTIONS);
        }
        default(&["--no-telemetry"], &["--telemetry"]);
        // An allow list keeps DPDK away from every other NIC.
        let devices = self.ports.iter().map(|port| port.devargs());
        let pci = Vec::from_iter(devices.filter(|devargs| devargs.driver() == Driver::Pci));
        if pci.is_empty() {
            default(&["--no-pci"], &["-a", "--allow"]);
        }
        // The level keeps routine messages out of the explanation of a failure.
        arguments.push("--log-level=warning".to_owned());
        arguments.extend(pci.iter().map(|devargs| format!("--allow={devargs}")));
        arguments.extend_from_slice(&self.eal);
        Ok(arguments)
    }

    /// Whether `dpdk.eal` has one of `options`, with or without a value attached.
    pub(crate) fn gives(&self, options: &[&str]) -> bool {
        let matches = |given: &str, option: &str| {
            let is_short = option.len() == 2;
            given
                .strip_prefix(option)
                .is_some_and(|rest| is_short || rest.is_empty() || rest.starts_with('='))
        };
        let mut given = self.eal.iter();
        given.any(|given| options.iter().any(|option| matches(given, option)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::plan::tests::plan;

    fn arguments(devices: &[&str], extra: &[&str]) -> Result<String, Error> {
        let mut plan = plan(devices);
        plan.eal = extra.iter().map(|word| word.to_string()).collect();
        let cores = Cores {
            workers: vec![1],
            control: vec![0],
        };
        Ok(plan.eal_arguments(&cores)?.join(" "))
    }

    #[test]
    fn virtual_devices_need_no_hugepages_or_shared_files() {
        let line = arguments(&["net_null0"], &[]).unwrap();
        for wanted in ["--no-huge -m ", "--no-shconf", "--no-pci"] {
            assert!(line.contains(wanted), "{line}");
        }
    }

    #[test]
    fn a_nic_gets_hugepages_and_is_the_only_one_allowed() {
        let line = arguments(&["3b:00.1", "net_null0"], &[]).unwrap();
        assert!(line.contains("--in-memory") && line.contains("--allow=0000:3b:00.1"));
        assert!(!line.contains("--no-huge") && !line.contains("--no-pci"));
    }

    #[test]
    fn the_operators_arguments_replace_ours() {
        let line = arguments(&["3b:00.1"], &["--no-huge", "-m512", "--file-prefix=a"]).unwrap();
        assert_eq!(line.matches("--no-huge").count(), 1, "{line}");
        for unwanted in ["-m ", "--in-memory", "--no-shconf"] {
            assert!(!line.contains(unwanted), "{line}");
        }
        assert!(arguments(&[], &["-l", "0-3"]).is_err());
    }
}
