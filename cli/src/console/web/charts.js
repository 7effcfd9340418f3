// One bar chart for all requests, and one for the requests that each rule matched.

import { append, isPointing, printable, setText } from "./rows.js";

/** @typedef {[start: number, rule: string, requests: number, refused: number]} Bin */

const SVG = "http://www.w3.org/2000/svg";
const BIN_SECONDS = 10;
const BINS = 60;
const HEIGHT = 100;

/** @type {Map<string, HTMLElement>} */
const figures = new Map();

/**
 * @param {HTMLElement} parent
 * @param {Bin[]} series The rule "" stands for all requests.
 * @param {number} now In seconds, by the proxy's clock.
 */
export function showCharts(parent, series, now) {
  const first = now - (now % BIN_SECONDS) - (BINS - 1) * BIN_SECONDS;
  const recent = series.filter(([start]) => start >= first);
  const rules = [...new Set(["", ...recent.map(([, rule]) => rule)])].sort();
  const hasChanged = rules.length !== figures.size || rules.some((rule) => !figures.has(rule));
  if (hasChanged && !isPointing()) {
    figures.clear();
    parent.replaceChildren();
    for (const rule of rules) figures.set(rule, newFigure(parent, rule));
  }
  for (const [rule, figure] of figures) {
    const bins = recent.filter((bin) => bin[1] === rule);
    draw(figure, bins, first, rule === "" ? "requests" : "matched");
  }
}

/**
 * @param {HTMLElement} parent
 * @param {string} rule
 */
function newFigure(parent, rule) {
  const figure = append(parent, "figure");
  const caption = append(figure, "figcaption");
  setText(append(caption, "bdi"), printable(rule) || "All requests");
  append(caption, "small", "totals");
  const plot = figure.appendChild(document.createElementNS(SVG, "svg"));
  plot.setAttribute("viewBox", `0 0 ${BINS} ${HEIGHT}`);
  plot.setAttribute("preserveAspectRatio", "none");
  plot.setAttribute("aria-hidden", "true");
  for (const kind of ["passed", "refused"]) {
    plot.appendChild(document.createElementNS(SVG, "path")).classList.add(kind);
  }
  const axis = append(figure, "small", "axis");
  setText(append(axis, "span"), "10 min ago");
  append(axis, "span", "peak");
  setText(append(axis, "span"), "now");
  return figure;
}

/**
 * @param {HTMLElement} figure
 * @param {Bin[]} bins
 * @param {number} first The start of the leftmost bar.
 * @param {string} noun
 */
function draw(figure, bins, first, noun) {
  const peak = Math.max(0, ...bins.map((bin) => bin[2]));
  /** @param {2 | 3} column */
  const bars = (column) => {
    const shapes = bins.map((bin) => {
      const height = bin[column] && Math.max(1.5, (HEIGHT * bin[column]) / peak);
      return `M${(bin[0] - first) / BIN_SECONDS} ${HEIGHT}v${-height}h0.8v${height}z`;
    });
    return shapes.join("");
  };
  /** @param {2 | 3} column */
  const total = (column) => bins.reduce((sum, bin) => sum + bin[column], 0).toLocaleString("en");
  figure.querySelector(".passed")?.setAttribute("d", bars(2));
  figure.querySelector(".refused")?.setAttribute("d", bars(3));
  setText(figure.querySelector(".totals"), `${total(2)} ${noun}, ${total(3)} refused`);
  setText(figure.querySelector(".peak"), `peak ${(peak / BIN_SECONDS).toLocaleString("en")}/s`);
}
