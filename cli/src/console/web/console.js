// The console: asks `ratewall console` for figures every few seconds, and carries out what is confirmed.

import { showCharts } from "./charts.js";
import { append, isPointing, printable, setText, showRows } from "./rows.js";

/**
 * @typedef {{Name: string, Group: string | null}} Rule
 * @typedef {{Id: string, Key: string[], Count: number, Limit: number, Action: string, Banned: boolean, SecondsLeft: number}} Instance
 * @typedef {{range: string, reason: string, by_hand: boolean, seconds_left: number}} Ban
 * @typedef {{key: string, requests: number, refused: number}} Heavy
 * @typedef {{top: Record<string, Heavy[]>, series: import("./charts.js").Bin[], time: number}} Activity
 * @typedef {{rules: Rule[], shadow: boolean, limited: [Rule, Instance][], limitedTotal: number, bans: Ban[], bansTotal: number}} Lists
 */
/**
 * @template Result
 * @typedef {{result?: Result, error?: string, failures: string[]}} Answer
 */

const TOP_ROWS = 10;

const byId = (/** @type {string} */ id) => /** @type {HTMLElement} */ (document.getElementById(id));
const field = (/** @type {string} */ id) => /** @type {HTMLInputElement} */ (byId(id));
const dialog = /** @type {HTMLDialogElement} */ (byId("confirm"));
const number = (/** @type {number} */ count) => count.toLocaleString("en");
const ruleName = (/** @type {Rule} */ { Name, Group }) => (Group ? `${Group}/${Name}` : Name);

/** @param {number} seconds */
function duration(seconds) {
  const [days, hours, minutes] = [86400, 3600, 60].map((unit) => Math.floor(seconds / unit));
  if (days) return `${days}d ${hours % 24}h`;
  if (hours) return `${hours}h ${minutes % 60}m`;
  return minutes ? `${minutes}m ${seconds % 60}s` : `${seconds}s`;
}

/**
 * @template Result
 * @param {object} request
 * @returns {Promise<Answer<Result>>}
 */
async function ask(request) {
  try {
    const response = await fetch("api", { method: "POST", body: JSON.stringify(request) });
    return response.ok ? await response.json() : { error: await response.text(), failures: [] };
  } catch {
    return { error: "`ratewall console` does not answer", failures: [] };
  }
}

/** @type {Map<string, string[]>} */
const problems = new Map();

/**
 * Keeps a part of the page fresh. Returns a function that refreshes it at once.
 * @template Result
 * @param {string} action
 * @param {number} interval In milliseconds.
 * @param {number} rest A slow answer lengthens the wait by this factor, which bounds the proxy's work.
 * @param {(result: Result, isForced: boolean) => void} show
 */
function poll(action, interval, rest, show) {
  let [timer, latest] = [0, 0];
  const refresh = async (isForced = false) => {
    clearTimeout(timer);
    const [turn, began] = [++latest, performance.now()];
    /** @type {Answer<Result>} */
    const { result, error, failures } = await ask({ action });
    if (turn !== latest) return;
    const wait = Math.min(60000, Math.max(interval, rest * (performance.now() - began)));
    timer = setTimeout(() => document.hidden || refresh(), wait);
    const lines = failures.map((failure) => `Left out: ${failure}`);
    problems.set(action, error ? [`These figures are old: ${error}`] : lines);
    setText(byId("problems"), [...new Set([...problems.values()].flat())].join("\n"));
    if (result) show(result, isForced);
  };
  document.addEventListener("visibilitychange", () => document.hidden || refresh());
  refresh();
  return refresh;
}

/** @param {{activity: Activity, events: [sentence: string, isOn: boolean][]}} result */
function showActivity({ activity, events }) {
  setText(
    byId("updated"),
    `as of ${new Date(activity.time * 1000).toISOString().slice(11, 19)} UTC`,
  );
  const states = events.map(([sentence]) => `Anti-DDoS rule ${sentence}`);
  byId("events").style.height = isPointing()
    ? `${byId("events").getBoundingClientRect().height}px`
    : "";
  setText(byId("events"), states.join("\n") || "Anti-DDoS: no rule runs that group.");
  byId("events").classList.toggle(
    "alarm",
    events.some(([, isOn]) => isOn),
  );
  showCharts(byId("charts"), activity.series, activity.time);
  for (const [by, heaviest] of Object.entries(activity.top)) {
    const rows = heaviest.slice(0, TOP_ROWS).map(({ key, requests, refused }) => ({
      id: key,
      name: key || "(none)",
      figures: [number(requests), number(refused)],
      button: ["ip", "network"].includes(by)
        ? { label: "Ban", press: () => confirmBan(key) }
        : undefined,
    }));
    showRows(byId(by), rows, rows.length ? "last minute" : "none in the last minute", false);
  }
}

/**
 * @param {Lists} lists
 * @param {boolean} isForced
 */
function showLists(lists, isForced) {
  /** @type {(shown: number, total: number, which: string) => string} */
  const note = (shown, total, which) =>
    (shown < total ? `the ${which} ${shown} of ${number(total)}` : `${total || "none"}`) +
    (lists.shadow ? ", in shadow" : "");
  const limited = lists.limited.map(([rule, instance]) => {
    const name = instance.Key.join(" ") || "(everyone)";
    const state = instance.Banned ? "banned" : "limited";
    const press = () =>
      confirmAction(
        "Release",
        `Release ${printable(name)}?`,
        `The rule ${printable(ruleName(rule))} ends its ban and forgets its count.`,
        () => ({ action: "release", rule, id: instance.Id }),
      );
    return {
      id: instance.Id,
      name,
      detail: `${state} by ${ruleName(rule)}, limit ${number(instance.Limit)}, ${instance.Action.toLowerCase()}`,
      figures: [number(instance.Count), duration(instance.SecondsLeft)],
      button: { label: "Release", press },
    };
  });
  showRows(
    byId("limited"),
    limited,
    note(limited.length, lists.limitedTotal, "heaviest"),
    isForced,
  );
  const bans = lists.bans.map(({ range, reason, by_hand, seconds_left }) => {
    const press = () =>
      confirmAction(
        "Lift the ban",
        `Lift the ban of ${range}?`,
        "Its requests go to the rules again.",
        () => ({
          action: "unban",
          range,
        }),
      );
    return {
      id: range,
      name: range,
      detail: `by ${by_hand ? "hand" : "a rule"}${reason && `: ${reason}`}`,
      figures: [duration(seconds_left)],
      button: { label: "Lift", press },
    };
  });
  showRows(byId("bans"), bans, note(bans.length, lists.bansTotal, "newest"), isForced);
  const offered = [...byId("rule").querySelectorAll("option")].map((option) => option.value);
  for (const rule of lists.rules.filter((rule) => !offered.includes(JSON.stringify(rule)))) {
    const option = append(byId("rule"), "option");
    option.value = JSON.stringify(rule);
    setText(option, `Key of ${printable(ruleName(rule))}`);
  }
}

poll("activity", 2000, 1, showActivity);
const refreshLists = poll("lists", 4000, 5, showLists);

/**
 * Builds the request that the open dialog asks about. It is null while that is under way.
 * @type {(() => object) | null}
 */
let pending = null;
let noticeTimer = 0;

/**
 * @param {string} verb
 * @param {string} question
 * @param {string} effect
 * @param {() => object} request
 */
function confirmAction(verb, question, effect, request, hasFields = false) {
  pending = request;
  setText(byId("question"), question);
  setText(byId("effect"), effect);
  setText(byId("yes"), verb);
  setText(byId("failure"), "");
  byId("ban-fields").hidden = !hasFields;
  field("ban-fields").disabled = !hasFields;
  dialog.showModal();
}

/** @param {string} range */
function confirmBan(range) {
  field("range").value = range;
  field("reason").value = "";
  const request = () => ({
    action: "ban",
    range: field("range").value,
    length: field("length").value,
    reason: field("reason").value,
  });
  confirmAction(
    "Ban now",
    "Ban these addresses?",
    "Their requests get 403, before the rules.",
    request,
    true,
  );
  // A key that is held down must not confirm.
  if (range) byId("cancel").focus();
}

byId("new-ban").addEventListener("click", () => confirmBan(""));
byId("cancel").addEventListener("click", () => dialog.close());

byId("confirm-form").addEventListener("submit", async (event) => {
  event.preventDefault();
  const request = pending;
  if (!request) return;
  pending = null;
  /** @type {Answer<string>} */
  const { result, error, failures } = await ask(request());
  const lines = [result ?? error, ...failures.map((failure) => `Not changed: ${failure}`)];
  // The operator may have closed the dialog meanwhile, or opened it for something else.
  const isStillOpen = dialog.open && pending === null;
  if (error && isStillOpen) {
    pending = request;
    setText(byId("failure"), lines.join("\n"));
    return;
  }
  if (isStillOpen) dialog.close();
  setText(byId("done"), lines.join("\n"));
  clearTimeout(noticeTimer);
  noticeTimer = setTimeout(() => setText(byId("done"), ""), 15000);
  refreshLists(true);
});

let searches = 0;
byId("search").addEventListener("submit", async (event) => {
  event.preventDefault();
  const turn = ++searches;
  setText(byId("why"), "Searching…");
  const [subject, rule] = [field("subject").value, JSON.parse(field("rule").value)];
  /** @type {Answer<string>} */
  const { result, error } = await ask({ action: "why", subject, rule });
  if (turn === searches) setText(byId("why"), result ?? error ?? "");
});
