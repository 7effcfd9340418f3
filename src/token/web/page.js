// The challenge and CAPTCHA page. It is served at the URL that was asked for, so there is no return
// URL that a stranger could tamper with.

import { solveCaptcha } from "./captcha.js";
import { allowCallsToPageUrl, currentToken, reasonOf, solveChallenge } from "./client.js";
import { goBack, repeatGet, resendForm, wayToResendForm } from "./repeat.js";
import { element, show, showProgress } from "./view.js";

const STORAGE_KEY = "ratewall-reload";
const MAX_TRIES = 2;
/** A page that starts loading this soon after we repeated the request is the answer to that. */
const SAME_ATTEMPT_MS = 8000;
/** A page that is still here this long after it repeated the request has probably started a download. */
const LINGER_MS = 3000;
const loadingBegan = Date.now() - performance.now();

/** @returns {number} how many times in a row a new token has led straight back to this page */
function triesSoFar() {
  const [navigation] = performance.getEntriesByType("navigation");
  const isNew = !navigation || Reflect.get(navigation, "type") === "navigate";
  try {
    const { at, tries, url } = JSON.parse(sessionStorage.getItem(STORAGE_KEY) ?? "{}");
    sessionStorage.removeItem(STORAGE_KEY);
    // A URL with a fragment is repeated by a new navigation.
    if (isNew && !(location.hash && url === location.href)) return 0;
    return Math.abs(loadingBegan - at) < SAME_ATTEMPT_MS ? tries : 0;
  } catch {
    // Without storage there is no count, so assume the worst.
    return isNew ? 0 : MAX_TRIES;
  }
}

/**
 * @param {number} tries
 * @returns {boolean} false if there is no storage
 */
function rememberTries(tries) {
  try {
    const entry = { at: Date.now(), tries, url: location.href };
    sessionStorage.setItem(STORAGE_KEY, JSON.stringify(entry));
    return true;
  } catch {
    return false;
  }
}

/** No event tells a page that the navigation which it started has become a download. */
function finishIfLeftBehind() {
  setTimeout(() => document.body.dataset.state === "done" && show("finished"), LINGER_MS);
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
    show(wayToResendForm());
  } else if (proof === "challenge" && tries >= MAX_TRIES) {
    show("loop");
  } else {
    show("done");
    await repeatGet(rememberTries(proof === "challenge" ? tries + 1 : 0));
    finishIfLeftBehind();
  }
}

/** @param {unknown} error */
function showError(error) {
  if (reasonOf(error) === "absent") show("cookies");
  else show(reasonOf(error) ? "loop" : "network");
}

/** The button goes before the form does, so that a second click cannot send it twice. */
async function sendFormOnce() {
  if (document.body.dataset.state !== "resend") return;
  show("sending");
  resendForm();
}

/** @param {number} steps how far back in the history the page with the link or form is */
function offerToGoBack(steps) {
  for (const id of ["go-back", "leave"]) {
    const button = element(id, HTMLButtonElement);
    button.onclick = () => history.go(-steps);
    // A link or form that opened a new tab has no page to go back to.
    if (history.length <= steps) button.dataset.when = "";
  }
}

if (document.body.dataset.proof === "back") {
  show("done");
  showProgress(1);
  offerToGoBack(2);
  goBack();
  finishIfLeftBehind();
} else {
  allowCallsToPageUrl(document.body.dataset.method === "get" ? "GET" : "POST");
  // This must not reload: only repeat.js can send the request again safely.
  element("retry", HTMLButtonElement).onclick = () => passCheck(0).catch(showError);
  element("resend", HTMLButtonElement).onclick = () => sendFormOnce().catch(showError);
  offerToGoBack(1);
  passCheck(triesSoFar()).catch(showError);
}
