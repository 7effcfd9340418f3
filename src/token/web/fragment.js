// Opens the page's own URL anew, so that the browser scrolls to its #fragment.
//
// After a reload or a step in the history, Chromium and WebKit restore the challenge page's scroll
// position instead. Only a new navigation avoids that.

import { element } from "./view.js";

/** A gateway's own Content-Security-Policy may forbid the frame's script, and no event says so. */
const FRAME_TIMEOUT_MS = 2000;

/**
 * Changes the page's URL a little. Otherwise, opening that URL would only scroll this page.
 * @returns {string} the URL as it was
 */
function stepAside() {
  const url = document.URL;
  history.replaceState(null, "", `${location.search || "?"}&${location.hash}`);
  // The filter knows the repeated request's redirects by their Referer, which must not be the changed URL.
  document.querySelector("meta[name=referrer]")?.setAttribute("content", "origin");
  return url;
}

/** The browser takes this for a request from the site's own page, like a reload. */
export function openAnew() {
  location.replace(stepAside());
}

/**
 * A sandboxed frame belongs to no site, so the browser takes a navigation that it starts for a
 * cross-site one, and withholds SameSite=Strict cookies.
 * @returns {Promise<(() => void) | undefined>} what starts that navigation, unless the frame cannot run
 */
export function prepareToOpenFromOutside() {
  const frame = document.createElement("iframe");
  frame.hidden = true;
  frame.sandbox.add("allow-scripts", "allow-top-navigation");
  frame.srcdoc = element("frame", HTMLTemplateElement).innerHTML;
  return new Promise((resolve) => {
    addEventListener("message", ({ source }) => {
      const inner = frame.contentWindow;
      if (inner && source === inner) resolve(() => inner.postMessage(stepAside(), "*"));
    });
    setTimeout(() => resolve(undefined), FRAME_TIMEOUT_MS);
    document.body.append(frame);
  });
}
