// The RPC, with the tab's token.

const PATIENCE_MS = 60_000;

class Refusal extends Error {
  constructor({ code, message }) {
    super(message);
    this.code = code;
  }
}

const token = {
  get: () => sessionStorage.getItem("token"),
  // People paste a whole line of the tokens file, too.
  set: (text) => sessionStorage.setItem("token", text.trim().replace(/^(full|read):?\s+(\S+).*/i, "$2")),
};

/** A link may carry a token after `#`, which a browser never sends. */
function takeTokenFromAddress() {
  const given = new URLSearchParams(location.hash.slice(1)).get("token");
  if (given == null) return;
  token.set(given);
  history.replaceState(null, "", location.pathname);
}

/** Paths are relative, so the page also works under a proxy's prefix. */
async function ask(method, path, query, body) {
  const response = await fetch(`${path}?${new URLSearchParams(query)}`, {
    method,
    headers: token.get() ? { Authorization: `Bearer ${token.get().replace(/[^!-~]/g, "?")}` } : {},
    body: body && JSON.stringify(body),
    signal: AbortSignal.timeout(PATIENCE_MS),
  }).catch(() => null);
  const answer = await response?.json().catch(() => null);
  if (response?.ok && answer) return answer;
  throw new Refusal(answer?.error ?? { code: "unreachable", message: "no answer from the switch" });
}

const flowPath = (name) => `v1/flows/${encodeURIComponent(name)}`;
