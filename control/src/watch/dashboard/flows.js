// The flow table. The switch sorts, searches and pages, so the page holds only what it shows.

const PAGE_ROWS = 25;

const table = { sort: "rate", offset: 0, rows: new Map() };

const flowQuery = () => ({
  sort: table.sort,
  port: find("#port-filter").value,
  search: find("#search").value,
  offset: table.offset,
  limit: PAGE_ROWS,
});

class FlowRow {
  constructor(name) {
    this.name = name;
    this.element = copyOf("#flow-row");
    this.points = [];
    this.toggle = find("button", this.element);
    this.toggle.title = name;
    this.toggle.onclick = () => this.setOpen(!this.detail);
  }

  get elements() {
    return this.detail ? [this.element, this.detail] : [this.element];
  }

  update({ flow, recent }, now) {
    const { stats, delay_bound_ns: bound } = flow;
    const hasHistogram = stats.delay_ns.p99 != null;
    const delay = hasHistogram ? recent?.delay_p99_ns : stats.delay_ns.max || null;
    const late = stats.late + stats.late_stalled + stats.late_overloaded;
    const isHeldUp = recent?.late_stalled_per_s || recent?.late_overloaded_per_s;
    const held = flow.expires_in_ns == null ? "" : "held";
    fill(this.element, {
      name: flow.name,
      state: [flow.state === "draining" ? "draining" : held, "warn"],
      port: flow.port,
      sending: showRate(recent?.tx_bps),
      reserved: showRate(flow.rate_bps),
      delay: (delay && !hasHistogram ? "≤ " : "") + showTime(delay),
      bound: bound == null ? "none" : showTime(bound),
      drops: showRough(recent?.dropped_per_s),
      late: [showCount(late), stats.late ? "bad" : isHeldUp ? "warn" : ""],
    });
    find('[data-text="late"]', this.element).title =
      `${showCount(stats.late)} by the scheduler, ${showCount(stats.late_stalled)} by stalls, ` +
      `${showCount(stats.late_overloaded)} by overload`;
    setGauge(find(".gauge.rate", this.element), recent?.tx_bps, flow.rate_bps);
    setGauge(find(".gauge.delay", this.element), delay, bound);

    remember(this.points, now, recent);
    this.latest = { flow, now };
    if (this.detail) this.updateDetail();
  }

  setOpen(open) {
    this.detail?.remove();
    this.detail = open ? copyOf("#flow-detail") : null;
    this.toggle.setAttribute("aria-expanded", open);
    if (!open) return;
    const plots = find(".plots", this.detail);
    this.rate = new Plot(plots, "rate", "Sending");
    this.delay = new Plot(plots, "delay", "Delay p99");
    find(".danger", this.detail).onclick = () => this.remove();
    this.element.after(this.detail);
    this.updateDetail();
  }

  updateDetail() {
    const { flow, now } = this.latest;
    this.rate.draw(this.points, now, flow.rate_bps, "reserved");
    this.delay.draw(this.points, now, flow.delay_bound_ns, "bound");
    const terms = [
      `Matches ${showMatch(flow.spec.match)}`,
      flow.spec.burst && `burst ${flow.spec.burst}`,
      flow.ceiling_bps && `ceiling ${showRate(flow.ceiling_bps)}`,
      `${showCount(flow.stats.tx_packets)} sent`,
      `${showCount(flow.stats.dropped)} dropped`,
      flow.stats.delay_ns.max && `longest delay ${showTime(flow.stats.delay_ns.max)}`,
    ];
    fill(this.detail, { terms: terms.filter(Boolean).join(" · ") });
  }

  async remove() {
    if (!confirm(`Remove ${this.name}? Its packets will lose their guarantee.`)) return;
    try {
      await ask("DELETE", flowPath(this.name), {});
      refresh();
    } catch (refusal) {
      if (this.detail) fill(this.detail, { error: [refusal.message, "bad"] });
    }
  }
}

function showMatch(match) {
  const one = (fields) => Object.entries(fields).map((field) => field.join("=")).join(" ") || "anything";
  return match == null ? "nothing" : [match].flat().map(one).join(" or ");
}

function setGauge(gauge, value, limit) {
  const part = limit ? (value ?? 0) / limit : 0;
  gauge.firstElementChild.style.width = `${100 * Math.min(part, 1)}%`;
  // A second holds a whole number of packets, so a flow at its rate reads a little to either side.
  gauge.classList.toggle("over", part > 1.02);
  gauge.classList.toggle("none", limit == null);
  gauge.title = `${Math.round(100 * part)}%`;
}

function showFlows({ flows, matched, unmeasured, uptime_ns: now }) {
  if (flows.length === 0 && table.offset > 0) return changeView({ offset: 0 });
  const before = table.rows;
  table.rows = new Map(flows.map(({ flow: { name } }) => [name, before.get(name) ?? new FlowRow(name)]));
  for (const row of flows) table.rows.get(row.flow.name).update(row, now);

  const [body, focused] = [find("tbody"), document.activeElement];
  const elements = [...table.rows.values()].flatMap((row) => row.elements);
  if (elements.length !== body.rows.length || elements.some((row, place) => row !== body.rows[place])) {
    body.replaceChildren(...elements);
    focused?.focus({ preventScroll: true });
  }

  const last = table.offset + flows.length;
  setText(find("#range"), matched ? `${showCount(table.offset + 1)}–${showCount(last)} of ${showCount(matched)}` : "");
  find("#previous").disabled = table.offset === 0;
  find("#next").disabled = last >= matched;
  const { search, port } = flowQuery();
  const empty = search || port ? "No flow fits." : "No flows yet: all traffic is best-effort.";
  const measuring = `Measuring… ${showCount(unmeasured)} to go.`;
  setText(find("#flows-note"), unmeasured ? measuring : matched ? "" : empty);
}

function changeView(change) {
  Object.assign(table, { offset: 0 }, change);
  for (const heading of document.querySelectorAll("[data-sort]")) {
    if (heading.dataset.sort !== table.sort) heading.removeAttribute("aria-sort");
    else heading.setAttribute("aria-sort", table.sort === "name" ? "ascending" : "descending");
  }
  refresh();
}

for (const heading of document.querySelectorAll("[data-sort]")) {
  find("button", heading).onclick = () => changeView({ sort: heading.dataset.sort });
}
find("#search").oninput = find("#port-filter").onchange = () => changeView({});
find("#previous").onclick = () => changeView({ offset: Math.max(0, table.offset - PAGE_ROWS) });
find("#next").onclick = () => changeView({ offset: table.offset + PAGE_ROWS });
