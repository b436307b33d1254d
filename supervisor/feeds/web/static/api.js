// Requests to the daemon. The session lives in this tab alone, and is sent as a header.

const PATIENCE_MS = 5000;

export class Refusal extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export const session = {
  get operator() {
    return sessionStorage.getItem("operator");
  },
  get isViewer() {
    return sessionStorage.getItem("may_act") === "false";
  },
  async begin(operator, password) {
    const login = await post("/api/session", { operator, password });
    sessionStorage.setItem("token", login.token);
    sessionStorage.setItem("operator", login.operator);
    sessionStorage.setItem("may_act", login.may_act);
  },
  async end() {
    await request("/api/session", { method: "DELETE" }).catch(() => {});
    sessionStorage.clear();
  },
  // Keeps the session in use, and notices when the daemon no longer knows it.
  async check() {
    const token = sessionStorage.getItem("token");
    if (!token) return;
    const login = await get("/api/session");
    if (!login.operator) forget(token);
    else if (sessionStorage.getItem("token") === token) sessionStorage.setItem("may_act", login.may_act);
  },
};

function forget(token) {
  if (sessionStorage.getItem("token") === token) sessionStorage.clear();
}

export async function request(path, options = {}, patienceMs = PATIENCE_MS) {
  const token = sessionStorage.getItem("token");
  const headers = { "Content-Type": "application/json", ...(token && { Authorization: `Bearer ${token}` }) };
  const response = await fetch(path, { ...options, headers, signal: AbortSignal.timeout(patienceMs) });
  if (response.ok) return response;
  if (response.status === 401) forget(token);
  throw new Refusal(response.status, (await response.json()).error);
}

export const get = async (path, patienceMs) => (await request(path, {}, patienceMs)).json();

// For what the daemon has to read from its disk.
export const fetchSlowly = (path, query) => get(`${path}?${new URLSearchParams(query)}`, 60_000);

export const post = async (path, body, patienceMs = 3 * PATIENCE_MS) =>
  (await request(path, { method: "POST", body: JSON.stringify(body) }, patienceMs)).json();

// Has the page shown again, as after a choice.
export const refresh = () => dispatchEvent(new Event("refresh"));

// Returns a function that calls `load` unless `key` is as last time. One load runs at a time, and one that has
// failed is tried again at the next call. `show` gets the result, if that is still of the `subject` that is wanted.
export function loader() {
  let [loaded, wanted, busy, missed] = [null, null, false, false];
  return async ({ subject, key, load, show }) => {
    const [own, signature] = [JSON.stringify(subject), JSON.stringify([subject, key])];
    wanted = own;
    missed = busy;
    if (busy || signature === loaded) return;
    busy = true;
    try {
      const result = await load();
      if (wanted !== own) return;
      show(result);
      loaded = signature;
    } finally {
      busy = false;
      if (missed) setTimeout(refresh);
    }
  };
}
