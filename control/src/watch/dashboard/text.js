// Figures as text, and text into the page. Nothing from the switch is ever set as HTML.

const NOTHING = "–";
const find = (selector, within = document) => within.querySelector(selector);
const copyOf = (template) => find(template).content.firstElementChild.cloneNode(true);

/** Three figures, in the largest of `units` (each a thousand times the last) that it fills. */
function scaled(value, units) {
  if (value == null) return NOTHING;
  let power = 0;
  while (power < units.length - 1 && value >= 999.5 * 1000 ** power) power += 1;
  return Number((value / 1000 ** power).toPrecision(3)) + units[power];
}

const showRate = (bps) => scaled(bps, [" bit/s", " kbit/s", " Mbit/s", " Gbit/s"]);
const showTime = (ns) => scaled(ns, [" ns", " µs", " ms", " s"]);
const showRough = (count) => scaled(count, ["", "k", "M", "G"]);
const showCount = (count) => count.toLocaleString("en");

function showUptime(ns) {
  const seconds = Math.floor(ns / 1e9);
  const [size, unit] = [[86400, "d"], [3600, "h"], [60, "min"]].find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return `${Math.floor(seconds / size)} ${unit}`;
}

/** Text that has not changed is left alone, so that a selection in it lasts. */
function setText(element, text, tone = "") {
  if (element.textContent !== text) element.textContent = text;
  for (const each of ["good", "warn", "bad"]) element.classList.toggle(each, each === tone);
}

/** Fills each `data-text` slot from a text, or a text and its tone. */
function fill(element, slots) {
  for (const [slot, value] of Object.entries(slots)) {
    setText(find(`[data-text="${slot}"]`, element), ...[value].flat());
  }
}
