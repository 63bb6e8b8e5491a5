// A card for each port.

let portCards = new Map();

class PortCard {
  constructor() {
    this.element = copyOf("#port-card");
    this.points = [];
    const plots = find(".plots", this.element);
    this.rate = new Plot(plots, "rate", "Sending");
    this.rate.element.title = "The grey part is best-effort";
    this.delay = new Plot(plots, "delay", "Delay p99, all packets");
  }

  update({ port, recent, best_effort: unmatched }, now) {
    const { stats } = port;
    const shares = {
      reserved: port.reserved_bps,
      draining: port.draining_bps,
      available: port.available_bps,
      unmatched: port.best_effort.min_rate_bps,
    };
    for (const [share, bps] of Object.entries(shares)) {
      find(`.capacity .${share}`, this.element).style.width = `${(100 * bps) / port.rate_bps}%`;
    }
    fill(this.element, {
      name: port.name,
      about: `${showRate(port.rate_bps)} · ${port.scheduler}`,
      link: linkState(port),
      reserved: `${showRate(port.reserved_bps)} reserved`,
      draining: port.draining_bps ? `${showRate(port.draining_bps)} draining` : "",
      available: `${showRate(port.available_bps)} available`,
      flows: showCount(port.flows),
      packets: showRough(recent?.tx_packets_per_s),
      drops: showRough(recent?.dropped_per_s),
      late: [showCount(stats.late + stats.late_stalled + stats.late_overloaded), stats.late ? "bad" : ""],
      stalled: [showCount(stats.late_stalled), recent?.late_stalled_per_s ? "warn" : ""],
      overloaded: [showCount(stats.late_overloaded), recent?.late_overloaded_per_s ? "warn" : ""],
    });
    const drops = Object.entries(stats.drops).filter(([, count]) => count > 0);
    const reasons = drops.map(([reason, count]) => `${showCount(count)} ${reason}`);
    find('[data-text="drops"]', this.element).title = reasons.join("\n");

    remember(this.points, now, recent, unmatched?.tx_bps);
    this.rate.draw(this.points, now, port.rate_bps, "port");
    this.delay.draw(this.points, now);
  }
}

function linkState(port) {
  if (!port.link_up) return ["link down", "bad"];
  if (port.device_stuck) return ["device stuck", "bad"];
  return port.degraded ? ["link too slow", "warn"] : ["up", "good"];
}

function showPorts({ ports, uptime_ns: now }) {
  const names = ports.map(({ port }) => port.name);
  // They change only if the switch has been restarted.
  if (names.join("/") !== [...portCards.keys()].join("/")) {
    portCards = new Map(names.map((name) => [name, new PortCard()]));
    find("#ports").replaceChildren(...[...portCards.values()].map((card) => card.element));
    const options = () => names.map((name) => new Option(name, name));
    find("#port-filter").replaceChildren(new Option("All ports", ""), ...options());
    find("#admit [name=port]").replaceChildren(...options());
  }
  for (const row of ports) portCards.get(row.port.name).update(row, now);
}
