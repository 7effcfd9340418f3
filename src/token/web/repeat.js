// Sends the challenged request again, so that the origin sees it as it would have the first time.
//
// Firefox's reload does that by itself. In Chromium and WebKit a script's reload counts as a request
// from the site's own page, with SameSite=Strict cookies. There are two defences:
//
// - Chromium remembers who started the navigation of each history entry. So the page goes on to a
//   second page, which goes back, and the browser makes the first request again.
// - In every browser, a cookie tells the filter what the first request was like, and the filter
//   corrects the headers. ../repeat.rs has that half.

import { call, RouteError, SCRIPT_URL, setCookie } from "./client.js";
import { engine } from "./interrogate.js";
import { sha256 } from "./proof-of-work.js";

/** The cookie is removed when the next page arrives. This limit is for a download, where none does. */
const RELOAD_COOKIE_SECONDS = 60;
/**
 * The second page cannot always remove the cookie, and a blob: page never can. While it is left, the
 * visitor's next click is taken for a redirect. The history is the main defence here, so it can be brief.
 */
const HISTORY_COOKIE_SECONDS = 3;
/** A whole cookie must fit in 4,096 bytes. */
const MAX_REFERRER_LENGTH = 1500;

/**
 * Whether a form may be sent again from here. One from another origin must not be: it would get our
 * Origin. And WebKit's reload would turn the POST into a GET.
 * @returns {boolean}
 */
export function canResendForm() {
  return document.body.dataset.site === "same-origin" && engine() !== "javascriptcore";
}

/** @returns {Promise<string>} the hashed names of the cookies that the first request lacked */
async function withheldCookies() {
  const sent = document.body.dataset.cookies ?? "*";
  if (sent === "*") return "";
  const all = (await call("GET", "token")).headers.get("x-ratewall-cookie-names") ?? "";
  /** @type {(hashes: string) => string[]} */
  const split = (hashes) => hashes.match(/.{8}/g) ?? [];
  const withheld = split(all).filter((hash) => !split(sent).includes(hash));
  return withheld.join("");
}

/**
 * @param {string} withheld
 * @param {number} seconds how long it lasts
 * @returns {string} the cookie's name
 */
function setRepeatCookie(withheld, seconds) {
  const { site, cookies } = document.body.dataset;
  const target = location.href.replace(/^\w+:\/\/[^/]*|#.*/g, "");
  const referrer =
    document.referrer.length > MAX_REFERRER_LENGTH
      ? new URL("/", document.referrer).href
      : document.referrer;
  const targetHash = (sha256(target)[0] >>> 0).toString(16);
  const value = [1, targetHash, site, cookies ?? "*", withheld, btoa(referrer)].join("|");
  const name = `ratewall-repeat-${crypto.getRandomValues(new Uint32Array(1))[0]}`;
  setCookie(`${name}=${value}; Path=/; Max-Age=${seconds}; SameSite=Lax`);
  // Without the cookie the filter could not correct the request, so it must not be sent.
  if (!document.cookie.includes(`${name}=`)) throw new RouteError("absent");
  return name;
}

/** @param {string} name */
function removeCookieOnLeaving(name) {
  addEventListener("pagehide", () => setCookie(`${name}=; Path=/; Max-Age=0`));
}

/** @param {string} withheld */
function reloadPage(withheld) {
  removeCookieOnLeaving(setRepeatCookie(withheld, RELOAD_COOKIE_SECONDS));
  location.reload();
}

/** Sends a form again. Call it only if `canResendForm()`. */
export function resendForm() {
  // A form that sent no Referer also sent `Origin: null`, and so does its reload with this policy.
  if (!document.referrer) {
    document.querySelector("meta[name=referrer]")?.setAttribute("content", "no-referrer");
  }
  reloadPage("");
}

/** @returns {boolean} whether going back in the history is possible, and better than a reload */
function shouldUseHistory() {
  const { site } = document.body.dataset;
  const startedHere =
    site === "same-origin" ||
    site === "none" ||
    document.referrer.startsWith(`${location.origin}/`);
  // Frames share one history, and a service worker might answer for the second page.
  const isAlone = window === window.top && !navigator.serviceWorker?.controller;
  return engine() === "v8" && isAlone && !startedHere;
}

/** @returns {string} the URL of a page that runs `goBack` */
function backPageUrl() {
  if (SCRIPT_URL) return new URL("back", SCRIPT_URL).href;
  // The routes cannot be reached, but this page has its script inline, so a copy of it will do.
  const copy = /** @type {HTMLElement} */ (document.documentElement.cloneNode(true));
  copy.querySelector("body")?.setAttribute("data-proof", "back");
  const html = `<!DOCTYPE html>${copy.outerHTML}`;
  return URL.createObjectURL(new Blob([html], { type: "text/html" }));
}

/** @returns {Promise<void>} until then, a navigation replaces this history entry instead of adding one */
async function afterLoad() {
  if (document.readyState === "complete") return;
  await new Promise((resolve) => addEventListener("load", () => setTimeout(resolve)));
}

/** Sends a GET again. */
export async function repeatGet() {
  const withheld = await withheldCookies();
  if (!shouldUseHistory()) return reloadPage(withheld);
  await afterLoad();
  // The browser may restore this page from its back/forward cache instead of requesting it.
  addEventListener("pageshow", (event) => event.persisted && reloadPage(withheld));
  location.assign(`${backPageUrl()}#${setRepeatCookie(withheld, HISTORY_COOKIE_SECONDS)}`);
}

/** All that the second page does. Its fragment is the name of the repeat cookie. */
export function goBack() {
  const name = location.hash.slice(1);
  if (/^ratewall-repeat-\d+$/.test(name)) removeCookieOnLeaving(name);
  history.back();
}
