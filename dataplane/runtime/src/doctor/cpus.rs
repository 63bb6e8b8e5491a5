//! Whether the workers have their CPUs to themselves.

use super::{Findings, Host};

const CPUS: &str = "/sys/devices/system/cpu";

pub fn check(host: &Host, workers: &[usize], findings: &mut Findings) {
    let online = host.cpus(&format!("{CPUS}/online"));
    if let Some(cpu) = workers.iter().find(|cpu| !online.contains(cpu)) {
        let online = host.text(&format!("{CPUS}/online")).unwrap_or_default();
        findings
            .problem(format!("CPU {cpu} is not online"))
            .advise(format!("choose dpdk.cores from {online}"));
        return;
    }
    check_isolation(host, workers, &online, findings);
    for &cpu in workers {
        let siblings = host.cpus(&format!("{CPUS}/cpu{cpu}/topology/thread_siblings_list"));
        if let Some(other) =
            (siblings.iter()).find(|&other| *other > cpu && workers.contains(other))
        {
            findings
                .warning(format!("CPUs {cpu} and {other} are threads of one core"))
                .advise("give each worker a core of its own in dpdk.cores");
        }
        let setting = format!("{CPUS}/cpu{cpu}/cpufreq/scaling_governor");
        if let Some(governor) = host.text(&setting).filter(|name| name != "performance") {
            findings
                .warning(format!(
                    "CPU {cpu} changes speed under the {governor} governor"
                ))
                .run(format!("echo performance > {setting}"));
        }
    }
    let about = host.text("/proc/cpuinfo").unwrap_or_default();
    let has = |flag| about.split_whitespace().any(|word| word == flag);
    if has("tsc") && !has("constant_tsc") {
        findings
            .warning("the cycle counter's rate may vary, and every port's rate with it")
            .advise("in a virtual machine, pass on the host's CPU type with `invtsc`");
    }
}

fn check_isolation(host: &Host, workers: &[usize], online: &[usize], findings: &mut Findings) {
    let list = Vec::from_iter(workers.iter().map(usize::to_string)).join(",");
    let isolated = host.cpus(&format!("{CPUS}/isolated"));
    if online.iter().all(|cpu| workers.contains(cpu)) {
        findings
            .warning("every CPU has a worker, so the kernel and the RPC will stall them")
            .advise("leave one CPU out of dpdk.cores");
    } else if workers.contains(&0) {
        findings
            .warning("CPU 0 has a worker, and does much of the kernel's own work")
            .advise("choose another in dpdk.cores");
    } else if workers.iter().all(|cpu| isolated.contains(cpu)) {
        findings.ok(format!("CPU {list} is isolated"));
    } else {
        findings
            .warning(format!(
                "other programs may run on CPU {list}, and stall its worker"
            ))
            .advise(format!(
                "add `isolcpus=managed_irq,domain,{list} nohz_full={list} rcu_nocbs={list}` to \
                 the kernel's command line, and reboot"
            ));
    }
}
