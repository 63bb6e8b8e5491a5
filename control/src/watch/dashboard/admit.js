// The admission form. Every edit is a dry run, and only terms that have been quoted can be admitted.

const TYPING_PAUSE_MS = 200;

const form = find("#admit");
const admitButton = find(".primary", form);
/** Counts edits, so that a slow answer to an earlier one is ignored. */
let edition = 0;

function say(headline, detail, tone, warnings = []) {
  find("#quote").className = `wide ${tone}`;
  find("#quote strong").textContent = headline;
  find("#quote span").textContent = detail;
  const item = ({ message }) => Object.assign(document.createElement("li"), { textContent: `Warning: ${message}` });
  find("#warnings").replaceChildren(...warnings.map(item));
}

/** Reads `proto=udp, dst_port=5004`, with `|` between alternatives. The switch checks the fields. */
function parseMatch(text) {
  const field = (word) => {
    const parts = word.split("=");
    if (parts.length === 2) return parts;
    throw new Error(`match: “${word}” is not a field like dst_port=5004`);
  };
  return text.split("|").map((one) => {
    if (one.trim().toLowerCase() === "any") return {};
    const words = one.replace(/\s*([=-])\s*/g, "$1").split(/[\s,]+/).filter(Boolean);
    const fields = (words.length ? words : [""]).map(field);
    const twice = fields.find(([key], place) => fields.findIndex(([other]) => other === key) < place);
    if (twice) throw new Error(`match: ${twice[0]} is given twice; put | between alternatives`);
    return Object.fromEntries(fields);
  });
}

/** `create` keeps a name that is in use from being replaced. */
function put(options) {
  const entries = [...new FormData(form)].map(([key, value]) => [key, value.trim()]);
  const { name, ...terms } = Object.fromEntries(entries.filter(([, value]) => value));
  if (!/^[\p{L}\p{N}_]/u.test(name ?? "")) throw new Error("a name starts with a letter, a digit or _");
  if (terms.match) terms.match = parseMatch(terms.match);
  if (terms.priority) terms.priority = Number(terms.priority);
  return ask("PUT", flowPath(name), { create: true, ...options }, terms);
}

function promised(flow) {
  const rate = `${showRate(flow.rate_bps)} on ${flow.port}`;
  const unmatched = flow.spec.match ? "" : " With no match, no packet joins it.";
  if (flow.delay_bound_ns != null) {
    const detail = `${rate}, with no loss while it keeps to its rate and burst.${unmatched}`;
    return [`Delay bound ${showTime(flow.delay_bound_ns)}`, detail];
  }
  const why = flow.spec.burst ? "This port’s scheduler promises no delay." : "Declare a burst to get one.";
  return ["No delay bound", `${rate}. ${why}${unmatched}`];
}

async function quote(edited) {
  if (edited !== edition) return;
  if (!form.checkValidity()) return say("", "Give a name, a rate and a burst to see the delay bound.", "muted");
  try {
    const flow = await put({ dry_run: true });
    if (edited !== edition) return;
    say(...promised(flow), "good", flow.warnings);
    admitButton.disabled = false;
  } catch (refusal) {
    if (edited === edition) say("Would be refused", refusal.message, "bad");
  }
}

form.oninput = () => {
  admitButton.disabled = true;
  setTimeout(quote, TYPING_PAUSE_MS, ++edition);
};

form.onsubmit = async (event) => {
  event.preventDefault();
  admitButton.disabled = true;
  try {
    const flow = await put({});
    form.reset();
    form.elements.port.value = flow.port;
    say(`Admitted ${flow.name}`, promised(flow).join(": "), "good", flow.warnings);
    refresh();
  } catch (refusal) {
    const isUnknown = ["unreachable", "unavailable"].includes(refusal.code);
    say(isUnknown ? "It may not be admitted" : "Refused", refusal.message, "bad");
    admitButton.disabled = false;
  }
};

quote(edition);
