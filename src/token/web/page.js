// The challenge and CAPTCHA page. It is served at the URL that was asked for, so there is no return
// URL that a stranger could tamper with.

import { solveCaptcha } from "./captcha.js";
import { allowCallsToPageUrl, currentToken, reasonOf, solveChallenge } from "./client.js";
import { canResendForm, goBack, repeatGet, resendForm } from "./repeat.js";
import { element, show, showProgress } from "./view.js";

const STORAGE_KEY = "ratewall-reload";
const MAX_TRIES = 2;
/** A page that starts loading this soon after we repeated the request is the answer to that. */
const SAME_ATTEMPT_MS = 8000;
const loadingBegan = Date.now() - performance.now();

/** @returns {number} how many times in a row a new token has led straight back to this page */
function triesSoFar() {
  const [navigation] = performance.getEntriesByType("navigation");
  if (!navigation || Reflect.get(navigation, "type") === "navigate") return 0;
  try {
    const { at, tries } = JSON.parse(sessionStorage.getItem(STORAGE_KEY) ?? "{}");
    sessionStorage.removeItem(STORAGE_KEY);
    return Math.abs(loadingBegan - at) < SAME_ATTEMPT_MS ? tries : 0;
  } catch {
    // Without storage there is no count, so assume the worst.
    return MAX_TRIES;
  }
}

/** @param {number} tries */
function rememberTries(tries) {
  try {
    sessionStorage.setItem(STORAGE_KEY, JSON.stringify({ at: Date.now(), tries }));
  } catch {
    // triesSoFar allows for this.
  }
}

/** @param {number} tries */
async function passCheck(tries) {
  const { proof, method } = document.body.dataset;
  show("working");
  await solveChallenge(showProgress);
  // Only the filter can say whether the cookie gets back to it.
  const current = await currentToken();
  if (proof === "captcha") await solveCaptcha(current.captchaSolvedAt);
  if (method !== "get") {
    const state = canResendForm() ? "resend" : "go-back";
    show(state);
    element(state, HTMLButtonElement).focus();
  } else if (proof === "challenge" && tries >= MAX_TRIES) {
    show("loop");
  } else {
    show("done");
    rememberTries(proof === "challenge" ? tries + 1 : 0);
    await repeatGet();
  }
}

/** @param {unknown} error */
function showError(error) {
  if (reasonOf(error) === "absent") show("cookies");
  else show(reasonOf(error) ? "loop" : "network");
}

if (document.body.dataset.proof === "back") {
  show("done");
  showProgress(1);
  goBack();
} else {
  allowCallsToPageUrl(document.body.dataset.method === "get" ? "GET" : "POST");
  /** @type {Record<string, () => Promise<void>>} */
  const actions = {
    // This must not reload: only repeat.js can send the request again safely.
    retry: () => passCheck(0),
    resend: async () => resendForm(),
    "go-back": async () => history.back(),
  };
  for (const [id, action] of Object.entries(actions)) {
    element(id, HTMLButtonElement).onclick = () => action().catch(showError);
  }
  // A form that opened a new tab has no page to go back to.
  if (history.length < 2) element("go-back", HTMLButtonElement).dataset.when = "";
  passCheck(triesSoFar()).catch(showError);
}
