// Sends the challenged request again, so that the origin sees it as it would have the first time.
//
// Firefox's reload does that by itself. In Chromium and WebKit a script's reload counts as a request
// from the site's own page, with SameSite=Strict cookies. There are two defences:
//
// - Chromium remembers who started the navigation of each history entry. So the page goes on to a
//   second page, which goes back, and the browser makes the first request again.
// - In every browser, a cookie tells the filter what the first request was like, and the filter
//   corrects the headers. ../repeat.rs has that half.
//
// A URL with a #fragment is opened by fragment.js, wherever that loses neither defence's effect.

import { call, RouteError, SCRIPT_URL, setCookie } from "./client.js";
import { openAnew, prepareToOpenFromOutside } from "./fragment.js";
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
 * How a form can be sent again. One from another origin must not be: it would get our Origin. In WebKit a
 * script's reload would turn the POST into a GET, and only the browser's own button sends the form.
 * @returns {"resend" | "reload" | "go-back"} the page's state that says so
 */
export function wayToResendForm() {
  if (document.body.dataset.site !== "same-origin") return "go-back";
  return engine() === "javascriptcore" ? "reload" : "resend";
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
 * @param {string[]} flags
 * @returns {string} the cookie's name
 */
function setRepeatCookie(withheld, seconds, ...flags) {
  const { site, cookies } = document.body.dataset;
  const target = location.href.replace(/^\w+:\/\/[^/]*|#.*/g, "");
  const referrer =
    document.referrer.length > MAX_REFERRER_LENGTH
      ? new URL("/", document.referrer).href
      : document.referrer;
  const targetHash = (sha256(target)[0] >>> 0).toString(16);
  const value = [1, targetHash, site, cookies ?? "*", withheld, btoa(referrer), ...flags].join("|");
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

/** Sends a form again. Call it only if `wayToResendForm()` is "resend". */
export function resendForm() {
  // A form that sent no Referer also sent `Origin: null`, and so does its reload with this policy.
  if (!document.referrer) {
    document.querySelector("meta[name=referrer]")?.setAttribute("content", "no-referrer");
  }
  reloadPage("");
}

/** @returns {boolean} whether the first request came from the site's own page, or from the address bar */
function startedHere() {
  const { site } = document.body.dataset;
  return (
    site === "same-origin" || site === "none" || document.referrer.startsWith(`${location.origin}/`)
  );
}

/** @returns {boolean} whether going back in the history is possible, and better than a reload */
function shouldUseHistory() {
  // Frames share one history, and a service worker might answer for the second page.
  const isAlone = window === window.top && !navigator.serviceWorker?.controller;
  return engine() === "v8" && isAlone && !startedHere();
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

/**
 * @param {string} withheld
 * @returns {Promise<boolean>} false if a new navigation could differ from the first request
 */
async function openAtFragment(withheld) {
  const { site, cookies } = document.body.dataset;
  // Plain HTTP has no Sec-Fetch-Site. A request that lacked some cookies was cross-site, and one
  // that had none loses none if it is taken for that.
  const isCrossSite = site ? site === "cross-site" : withheld !== "" || cookies === "";
  if (isCrossSite && !startedHere() && window === window.top) {
    const open = await prepareToOpenFromOutside();
    if (!open) return false;
    removeCookieOnLeaving(setRepeatCookie(withheld, RELOAD_COOKIE_SECONDS, "add-referer"));
    open();
  } else {
    if (site !== "same-site" && shouldUseHistory()) return false;
    removeCookieOnLeaving(setRepeatCookie(withheld, RELOAD_COOKIE_SECONDS));
    openAnew();
  }
  return true;
}

/**
 * Sends a GET again.
 * @param {boolean} mayNavigate whether the page could tell a new navigation from the visitor's own
 */
export async function repeatGet(mayNavigate) {
  const withheld = await withheldCookies();
  const wouldIgnoreFragment = location.hash !== "" && engine() !== "spidermonkey";
  if (wouldIgnoreFragment && mayNavigate && (await openAtFragment(withheld))) return;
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
