// For single-page applications: gets a token ahead of time, and renews it while the page is in view.
// The names are those of AWS's JavaScript integration.

import { currentToken, plainFetch, solveChallenge, TOKEN_HEADER } from "./client.js";

/** A token is renewed after this fraction of its immunity time. */
const RENEW_AT = 0.8;
const FIRST_RETRY_MS = 5000;
const MAX_RETRY_MS = 300000;
/** A stored token that expires sooner than this is replaced at once. */
const MIN_REMAINING_SEC = 30;

let token = "";
let expiresAt = 0;
let renewAt = 0;
let retryMs = FIRST_RETRY_MS;
/** @type {Promise<string> | undefined} */
let pending;

/** @returns {Promise<string>} */
async function obtainToken() {
  const stored = token ? undefined : await currentToken().catch(() => undefined);
  // The old token is sent so that the client keeps its id where cookies are off.
  const reply =
    stored && stored.expiresIn >= MIN_REMAINING_SEC
      ? stored
      : await solveChallenge(() => {}, token ? { [TOKEN_HEADER]: token } : {});
  token = reply.token;
  expiresAt = Date.now() + reply.expiresIn * 1000;
  retryMs = FIRST_RETRY_MS;
  renewIn(Math.max(reply.expiresIn * 1000 * RENEW_AT, 1000));
  return token;
}

/** @returns {Promise<string>} */
function renew() {
  pending ??= obtainToken().finally(() => {
    pending = undefined;
  });
  return pending;
}

/** @param {number} delayMs */
function renewIn(delayMs) {
  renewAt = Date.now() + delayMs;
  setTimeout(renewIfDue, delayMs + 50);
}

function renewIfDue() {
  if (document.hidden || pending || Date.now() < renewAt) return;
  renew().catch(() => {
    renewIn(retryMs);
    retryMs = Math.min(retryMs * 2, MAX_RETRY_MS);
  });
}

/** @returns {boolean} */
function hasToken() {
  return Date.now() < expiresAt;
}

/** @returns {Promise<string>} */
async function getToken() {
  return hasToken() ? token : renew();
}

/**
 * Like `fetch`, with the token. A request that is challenged despite the token has not reached
 * the origin, so it is sent once more with a new token.
 * @param {RequestInfo | URL} resource
 * @param {RequestInit} [options]
 * @returns {Promise<Response>}
 */
async function fetchWithToken(resource, options) {
  const request = new Request(resource, options);
  request.headers.set(TOKEN_HEADER, await getToken());
  const response = await plainFetch(request.clone());
  if (response.headers.get("x-amzn-waf-action") !== "challenge") return response;
  request.headers.set(TOKEN_HEADER, await renew());
  return plainFetch(request);
}

Object.assign(window, { AwsWafIntegration: { fetch: fetchWithToken, getToken, hasToken } });
document.addEventListener("visibilitychange", renewIfDue);
renewIfDue();
