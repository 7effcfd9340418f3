// Calls the routes in ../routes.rs.

import { interrogate } from "./interrogate.js";
import { solve } from "./proof-of-work.js";
import { urlForCall } from "./url.js";

/**
 * @typedef {object} TokenReply
 * @property {string} token
 * @property {number} expiresIn seconds until the strictest rule would challenge again
 * @property {number | null} captchaSolvedAt
 * @property {string[]} [setCookies] only for a call through the page's URL
 */

export const TOKEN_HEADER = "x-aws-waf-token";
const ROUTE_HEADER = "x-ratewall-route";
const TIMEOUT_MS = 20000;
// The routes are beside this script, which may be on another host than the page. This is empty if
// loader.js put the script inline.
export const SCRIPT_URL = /** @type {HTMLScriptElement} */ (document.currentScript).src;
// Saved now, because an application may replace window.fetch with ours.
export const plainFetch = window.fetch.bind(window);

/** The method for calls through the page's URL. Only the challenge page has one. */
let pageMethod = "";
let callsPageUrl = !SCRIPT_URL;

/** The filter refused a call, and `message` is its reason. */
export class RouteError extends Error {}

/**
 * @param {unknown} error
 * @returns {string} the filter's reason, or nothing if the network failed
 */
export function reasonOf(error) {
  return error instanceof RouteError ? error.message : "";
}

/**
 * Lets calls go through the page's own URL if the routes turn out not to reach the filter.
 * @param {string} method one that the gateway routes for that URL
 */
export function allowCallsToPageUrl(method) {
  pageMethod = method;
}

/**
 * @param {string | URL} url
 * @param {RequestInit} options
 * @returns {Promise<Response>}
 */
function send(url, options) {
  const abort = new AbortController();
  const timer = setTimeout(() => abort.abort(), TIMEOUT_MS);
  const sent = plainFetch(urlForCall(url), { ...options, cache: "no-store", signal: abort.signal });
  return sent.finally(() => clearTimeout(timer));
}

/**
 * A stranger may have chosen the page's URL, and the call would reach the origin if the filter were
 * removed meanwhile. So it carries no cookies, and the token goes in its header.
 * @param {string} route with its method
 * @param {Record<string, string>} [headers]
 * @returns {Promise<Response>}
 */
function sendToPageUrl(route, headers) {
  const token = document.cookie
    .match(/(?:^|; )aws-waf-token=([\w-]+)/g)
    ?.pop()
    ?.split("=")[1];
  return send(location.href, {
    method: pageMethod,
    headers: { ...headers, [ROUTE_HEADER]: route, [TOKEN_HEADER]: token ?? "" },
    credentials: "omit",
    redirect: "error",
  });
}

/**
 * @param {"GET" | "POST"} method
 * @param {string} route
 * @param {Record<string, string>} [headers]
 * @returns {Promise<Response>}
 */
export async function call(method, route, headers) {
  const response = callsPageUrl
    ? await sendToPageUrl(`${method} ${route}`, headers)
    : await send(new URL(route, SCRIPT_URL), { method, headers, credentials: "include" });
  if (pageMethod && !response.headers.has(ROUTE_HEADER)) {
    if (callsPageUrl) throw new Error("the filter did not answer");
    callsPageUrl = true;
    return call(method, route, headers);
  }
  if (!response.ok) throw new RouteError((await response.json()).error);
  return response;
}

/**
 * Reads a reply that has a new token, and stores its cookie if the browser has not.
 * @param {Response} response
 * @returns {Promise<TokenReply>}
 */
export async function storeToken(response) {
  /** @type {TokenReply} */
  const reply = await response.json();
  for (const cookie of reply.setCookies ?? []) setCookie(cookie);
  return reply;
}

/** @param {string} cookie as in a Set-Cookie header */
export function setCookie(cookie) {
  // biome-ignore lint/suspicious/noDocumentCookie: plain HTTP has no Cookie Store API.
  document.cookie = cookie;
}

/**
 * Asks the filter about the token in the cookie.
 * @returns {Promise<TokenReply>}
 */
export async function currentToken() {
  return (await call("GET", "token")).json();
}

/**
 * Solves a challenge for a new token.
 * @param {(share: number) => void} onProgress
 * @param {Record<string, string>} [headers]
 * @returns {Promise<TokenReply>}
 */
export async function solveChallenge(onProgress, headers) {
  const attempt = async () => {
    const { challenge, difficulty } = await (await call("GET", "challenge", headers)).json();
    const report = interrogate();
    const response = await call("POST", "token", {
      ...headers,
      "x-ratewall-challenge": challenge,
      "x-ratewall-report": report,
      "x-ratewall-solution": await solve(challenge + report, difficulty, onProgress),
    });
    return storeToken(response);
  };
  // A tab that slept or changed networks meanwhile needs a second challenge.
  return attempt().catch((error) => (reasonOf(error) ? attempt() : Promise.reject(error)));
}
