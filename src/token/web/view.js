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
 * Shows the elements that list one of `states` in `data-when`, and hides the others.
 * @param {string[]} states
 */
export function show(...states) {
  for (const part of document.querySelectorAll("[data-when]")) {
    /** @type {string[]} */
    const wanted = part.getAttribute("data-when")?.match(/\S+/g) ?? [];
    part.toggleAttribute("hidden", !states.some((state) => wanted.includes(state)));
  }
  document.body.dataset.state = states.join(" ");
}

/** @param {number} share */
export function showProgress(share) {
  element("progress", HTMLProgressElement).value = share;
}
