// The last minute of one figure.

const WINDOW_NS = 60e9;
/** Readings further apart than this are not joined. */
const GAP_NS = 5e9;

/** Adds a reading to `points`, and drops those that have left the window. */
function remember(points, at, recent, part) {
  while (points.length && (points[0].at < at - WINDOW_NS - GAP_NS || points.at(-1).at > at)) points.shift();
  if (recent) points.push({ at, rate: recent.tx_bps, delay: recent.delay_p99_ns, part });
}

class Plot {
  /** `figure` is `rate` or `delay`. */
  constructor(parent, figure, title) {
    this.figure = figure;
    this.show = figure === "rate" ? showRate : showTime;
    this.element = parent.appendChild(copyOf("#plot"));
    this.element.className = figure;
    fill(this.element, { title });
  }

  /** `limit`, if there is one, is a dashed line called `limitName`. */
  draw(points, now, limit, limitName) {
    const highest = Math.max(limit ?? 0, ...points.map((point) => point[this.figure] ?? 0));
    const place = (at, value) => [100 - (100 * (now - at)) / WINDOW_NS, 100 - (76 * value) / (highest || 1)];
    const runs = (figure) => unbroken(points, figure).map((run) => run.map((point) => place(point.at, point[figure])));
    const line = (run) => `M${run.join("L")}h0`;
    const area = (run) => `${line(run)}V100H${run[0][0]}Z`;
    const paths = {
      line: runs(this.figure).map(line),
      area: runs(this.figure).map(area),
      part: this.figure === "rate" ? runs("part").map(area) : [],
      limit: limit == null ? [] : [`M0,${place(now, limit)[1]}H100`],
    };
    for (const [name, path] of Object.entries(paths)) {
      find(`.${name}`, this.element).setAttribute("d", path.join(""));
    }
    const peak = highest > 0 ? `peak ${this.show(highest)}` : "";
    fill(this.element, {
      value: this.show(points.at(-1)?.[this.figure]),
      scale: limit == null ? peak : `${limitName} ${this.show(limit)}`,
    });
  }
}

function unbroken(points, figure) {
  const runs = [];
  let last;
  for (const point of points) {
    if (point[figure] != null) {
      if (last?.[figure] == null || point.at - last.at > GAP_NS) runs.push([]);
      runs.at(-1).push(point);
    }
    last = point;
  }
  return runs;
}
