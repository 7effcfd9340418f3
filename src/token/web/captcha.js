// The CAPTCHA's form.

import { call, currentToken, reasonOf, solveChallenge, storeToken } from "./client.js";
import { element, show, showProgress } from "./view.js";

/**
 * @param {string} medium
 * @returns {Promise<Response>}
 */
async function askForPuzzle(medium) {
  const ask = () => call("POST", "puzzle", { "x-ratewall-medium": medium });
  try {
    return await ask();
  } catch (error) {
    if (reasonOf(error) !== "challenge_needed") throw error;
    await solveChallenge(showProgress);
    return ask();
  }
}

/**
 * Shows puzzles until one is solved, here or in another tab.
 * @param {number | null} solvedBefore the time of an earlier solution, which the rule did not accept
 * @returns {Promise<void>}
 */
export function solveCaptcha(solvedBefore) {
  const picture = element("picture", HTMLImageElement);
  const sound = element("sound", HTMLAudioElement);
  const answer = element("answer", HTMLInputElement);
  let medium = "picture";
  let puzzle = "";
  let objectUrl = "";
  let busy = false;

  /** @param {string} [reason] the state whose message says why there is a new puzzle */
  async function showNewPuzzle(reason = "") {
    puzzle = "";
    sound.pause();
    const response = await askForPuzzle(medium);
    URL.revokeObjectURL(objectUrl);
    objectUrl = URL.createObjectURL(await response.blob());
    puzzle = response.headers.get("x-ratewall-puzzle") ?? "";
    (medium === "picture" ? picture : sound).src = objectUrl;
    answer.value = "";
    answer.inputMode = medium === "picture" ? "text" : "numeric";
    show(medium, reason);
    answer.focus();
    // Where a browser refuses to start it, the player's own button does.
    if (medium === "sound") sound.play().catch(() => {});
  }

  return new Promise((resolve, reject) => {
    /** @param {() => Promise<void>} step */
    async function run(step) {
      if (busy) return;
      busy = true;
      try {
        await step();
      } catch (error) {
        if (reasonOf(error) === "too_many_puzzles") show("wait");
        else reject(error);
      }
      busy = false;
    }

    async function submit() {
      try {
        const typed = answer.value.normalize("NFKC").replace(/[^0-9a-z]/gi, "");
        const headers = { "x-ratewall-puzzle": puzzle, "x-ratewall-answer": typed };
        await storeToken(await call("POST", "answer", headers));
        resolve();
      } catch (error) {
        if (!reasonOf(error)) throw error;
        await showNewPuzzle(reasonOf(error) === "wrong_answer" ? "wrong" : "stale");
      }
    }

    /** @param {string} chosen */
    async function switchTo(chosen) {
      medium = chosen;
      await showNewPuzzle();
    }

    // Handlers are assigned, not added, so that "Try again" replaces those of the failed attempt.
    element("puzzle", HTMLFormElement).onsubmit = (event) => {
      event.preventDefault();
      run(submit);
    };
    /** @type {Record<string, () => Promise<void>>} */
    const buttons = {
      another: () => switchTo(medium),
      later: () => switchTo(medium),
      listen: () => switchTo("sound"),
      look: () => switchTo("picture"),
    };
    for (const [id, step] of Object.entries(buttons)) {
      element(id, HTMLButtonElement).onclick = () => run(step);
    }
    document.addEventListener("visibilitychange", async () => {
      const current = document.hidden ? undefined : await currentToken().catch(() => undefined);
      if ((current?.captchaSolvedAt ?? 0) > (solvedBefore ?? 0)) resolve();
    });
    run(showNewPuzzle);
  });
}
