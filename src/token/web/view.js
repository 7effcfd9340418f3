// All of the page's text is in page.html. Scripts only choose which parts are shown.

/**
 * @template {HTMLElement} T
 * @param {string} id
 * @param {new () => T} kind
 * @returns {T}
 */
export function element(id, kind) {
  const found = document.getElementById(id);
  if (found instanceof kind) return found;
  throw new Error(`the page has no #${id}`);
}

/**
 * Shows the elements that list one of `states` in `data-when`, or none of them in `data-unless`,
 * and hides the others.
 * @param {string[]} states
 */
export function show(...states) {
  const focused = document.activeElement;
  for (const attribute of ["data-when", "data-unless"]) {
    for (const part of document.querySelectorAll(`[${attribute}]`)) {
      /** @type {string[]} */
      const listed = part.getAttribute(attribute)?.match(/\S+/g) ?? [];
      const isListed = states.some((state) => listed.includes(state));
      part.toggleAttribute("hidden", isListed === (attribute === "data-unless"));
    }
  }
  document.body.dataset.state = states.join(" ");
  const titleParts = document.querySelectorAll("h1 > :not([hidden]), header:not(:empty)");
  document.title = Array.from(titleParts, (part) => part.textContent)
    .reverse()
    .join(" – ");
  // A control that is hidden loses the focus, and a keyboard or screen reader loses its place.
  const nextStep = document.querySelector("main > button:not([hidden], .quiet)");
  if (nextStep instanceof HTMLElement) nextStep.focus();
  else if (focused?.closest("[hidden]")) element("remarks", HTMLElement).focus();
}

/** @param {number} share */
export function showProgress(share) {
  element("progress", HTMLProgressElement).value = share;
}
