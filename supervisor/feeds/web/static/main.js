// Following the daemon, and showing the page that the address names.

import { get, session } from "./api.js";
import * as book from "./book.js";
import * as canal from "./canal.js";
import { setZone } from "./clock.js";
import { byId, options, rove } from "./dom.js";
import * as handover from "./handover.js";
import * as history from "./history.js";
import { live, setSite } from "./live.js";
import * as readings from "./readings.js";
import { contact, showSite, showStatus } from "./status.js";
import * as table from "./table.js";

const RETRY_MS = 1000;
const SESSION_CHECK_MS = 60_000;
// Each has `build`, for a new site; `show`, for news; and perhaps `open`, with the name in the address.
const PAGES = new Map(Object.entries({ canal, table, readings, book, history, handover }));

let page;
const built = new Set();
const stopAt = rove(document.querySelector("nav"), "a");

async function follow() {
  let checkedAt = -Infinity;
  for (;;) {
    try {
      const known = live.state && !contact.fault;
      const news = await get(`/api/state${known ? `?revision=${live.state.revision}` : ""}`);
      const site = news.site_revision !== live.state?.site_revision && (await get("/api/site"));
      if (contact.fault || performance.now() - checkedAt > SESSION_CHECK_MS) {
        await session.check();
        checkedAt = performance.now();
      }
      live.state = { ...live.state, ...news };
      Object.assign(contact, { heardAt: performance.now(), fault: null });
      if (site) takeSite(site);
      showStatus();
      showPage();
    } catch (error) {
      contact.fault = error;
      showStatus();
      await new Promise((resume) => setTimeout(resume, RETRY_MS));
    }
  }
}

function takeSite(site) {
  setSite(site);
  setZone(site);
  showSite();
  byId("names").replaceChildren(...options([...live.gates.keys(), ...live.pools.keys()]));
  built.clear();
}

// A page may be slow to load, and must not hold up the news of an alarm.
async function showPage() {
  if (!live.site) return;
  try {
    if (!built.has(page)) page.build();
    built.add(page);
    await page.show();
    contact.pageFault = null;
  } catch (error) {
    contact.pageFault = error;
  }
}

function route() {
  const [asked, name] = location.hash.slice(1).split("/");
  const current = PAGES.has(asked) ? asked : "canal";
  for (const each of PAGES.keys()) byId(`${each}-page`).hidden = each !== current;
  for (const link of document.querySelectorAll("nav a"))
    link.ariaCurrent = link.hash === `#${current}` ? "page" : null;
  stopAt(document.querySelector("nav [aria-current]"));
  page = PAGES.get(current);
  page.open?.(new URLSearchParams(`name=${name ?? ""}`).get("name"));
  showStatus();
  showPage();
}

addEventListener("hashchange", route);
addEventListener("refresh", showPage);
setInterval(showStatus, 1000);
route();
follow();
