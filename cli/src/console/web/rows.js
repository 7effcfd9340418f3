// Tables that refresh in place. Text enters the page only through `textContent`.

/**
 * @typedef {object} Row
 * @property {string} id What makes it the same row after a refresh.
 * @property {string} name
 * @property {string} [detail]
 * @property {string[]} figures
 * @property {{label: string, press: () => void}} [button]
 */

let hasMouse = false;
for (const kind of /** @type {const} */ (["pointermove", "pointerdown"])) {
  // After a tap, a phone leaves the place in :hover for good.
  addEventListener(kind, (event) => {
    hasMouse = event.pointerType !== "touch";
  });
}

/** While the pointer is on a row, nothing may be added to the page, taken from it or moved. */
export function isPointing() {
  return hasMouse && document.querySelector("tbody tr:hover") !== null;
}

/**
 * Spells out the characters that could hide in a line or reorder it.
 * @param {string} text
 */
export function printable(text) {
  return text.replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, (character) => {
    return `\\u{${character.codePointAt(0)?.toString(16)}}`;
  });
}

/**
 * Leaves equal text alone, so that a selection survives and a screen reader says nothing.
 * @param {Element | null | undefined} element
 * @param {string} text
 */
export function setText(element, text) {
  if (element && element.textContent !== text) element.textContent = text;
}

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Element} parent
 * @param {Tag} tag
 */
export function append(parent, tag, className = "") {
  const child = parent.appendChild(document.createElement(tag));
  child.className = className;
  return child;
}

/**
 * While the pointer or the keyboard is on a row, only figures change, and a row that has gone is struck out.
 * @param {HTMLElement} section
 * @param {Row[]} rows
 * @param {string} note For the heading.
 * @param {boolean} isForced After the operator's own change, which must show.
 */
export function showRows(section, rows, note, isForced) {
  const body = /** @type {HTMLTableSectionElement} */ (section.querySelector("tbody"));
  const isHeld = !isForced && (isPointing() || body.querySelector(":focus-visible") !== null);
  const old = new Map([...body.rows].map((line) => [line.dataset.id, line]));
  const lines = rows.map((row) => {
    const line = old.get(row.id) ?? newLine(row);
    old.delete(row.id);
    line.classList.remove("gone");
    if (!isHeld || !line.isConnected)
      setText(line.querySelector("small"), printable(row.detail ?? ""));
    for (const [index, figure] of row.figures.entries()) setText(line.cells[index + 1], figure);
    return line;
  });
  for (const line of old.values()) line.classList.add("gone");
  const isInOrder = old.size === 0 && lines.every((line, index) => body.rows[index] === line);
  setText(section.querySelector("h2 small"), isHeld && !isInOrder ? "order paused" : note);
  if (isHeld || isInOrder) return;
  const focused = body.querySelector("button:focus");
  body.replaceChildren(...lines);
  if (focused instanceof HTMLElement) {
    (focused.isConnected ? focused : section.querySelector("h2"))?.focus({ preventScroll: true });
  }
}

/** @param {Row} row */
function newLine(row) {
  const line = document.createElement("tr");
  line.dataset.id = row.id;
  const first = append(line, "td");
  setText(append(first, "bdi"), printable(row.name));
  append(first, "small");
  for (const _ of row.figures) append(line, "td", "n");
  if (row.button) {
    const button = append(append(line, "td", "action"), "button");
    setText(button, row.button.label);
    button.setAttribute("aria-label", `${row.button.label} ${printable(row.name)}`);
    button.addEventListener("click", row.button.press);
  }
  return line;
}
