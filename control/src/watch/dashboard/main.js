// Asks the switch once a second, while the page can be seen.

const PERIOD_MS = 1000;

let timer;
let isAsking = false;
let isWantedAgain = false;

function showSignIn(error) {
  find("main").hidden = true;
  find("#sign-in").hidden = false;
  setText(find("#sign-in-error"), error, "bad");
  setText(find("#status"), "Not connected");
  find("#sign-in input").focus();
}

function show(top) {
  find("main").hidden = false;
  find("main").classList.remove("stale");
  find("#sign-in").hidden = true;
  setText(find("#status"), "Live", "good");
  const loads = top.worker_load.map((load) => `${Math.round(100 * load)}%`).join(", ");
  setText(find("#vitals"), `Up ${showUptime(top.uptime_ns)}${loads && ` · worker load ${loads}`}`);
  showPorts(top);
  showFlows(top);
}

/** One request is out at a time. An answer to a view that has since changed is not shown. */
async function refresh() {
  clearTimeout(timer);
  isWantedAgain = isAsking;
  if (isAsking || document.hidden) return;
  isAsking = true;
  const answer = await ask("GET", "v1/top", flowQuery()).catch((refusal) => refusal);
  isAsking = false;
  if (isWantedAgain) return refresh();
  if (answer.code === "unauthorized") return showSignIn(token.get() ? answer.message : "");
  timer = setTimeout(refresh, PERIOD_MS);
  if (!(answer instanceof Refusal)) return show(answer);
  // The switch has been restarted without this port.
  if (answer.code === "not_found") find("#port-filter").value = "";
  setText(find("#status"), answer.message, "bad");
  find("main").classList.add("stale");
}

find("#sign-in").onsubmit = (event) => {
  event.preventDefault();
  token.set(event.target.elements.token.value);
  event.target.reset();
  refresh();
};
document.onvisibilitychange = refresh;
window.onhashchange = () => {
  takeTokenFromAddress();
  refresh();
};

takeTokenFromAddress();
changeView({});
