// Inline at the end of the page, so it runs before page.js. If that then does not run, its route is
// probably not one on which the gateway runs the filter. The page's own URL is such a route, so this
// asks for the files there.

import { urlForCall } from "./url.js";

const SLOW_MS = 5000;

/** @param {string} id the one message to show, unless page.js has taken over */
function showWhileLoading(id) {
  if (document.body.dataset.state) return;
  for (const each of ["text", "slow", "not-loaded"]) {
    document.getElementById(each)?.toggleAttribute("hidden", each !== id);
  }
}

async function loadFromPageUrl() {
  for (const [tag, file] of [
    ["style", "page.css"],
    ["script", "page.js"],
  ]) {
    // client.js explains these options.
    const response = await fetch(urlForCall(location.href), {
      method: document.body.dataset.method === "get" ? "GET" : "POST",
      headers: { "x-ratewall-route": `GET ${file}` },
      credentials: "omit",
      cache: "no-store",
      redirect: "error",
    });
    if (!response.headers.has("x-ratewall-route")) return;
    const textContent = await response.text();
    document.body.append(Object.assign(document.createElement(tag), { textContent }));
  }
}

showWhileLoading("text");
const slowTimer = setTimeout(showWhileLoading, SLOW_MS, "slow");
addEventListener("load", async () => {
  if (!document.body.dataset.state) await loadFromPageUrl().catch(() => {});
  clearTimeout(slowTimer);
  showWhileLoading("not-loaded");
});
