// Collects the report that ../interrogation.rs checks. Nothing in it identifies one device.

const DRIVER_GLOBAL =
  /^(\$?cdc_|\$chrome_asyncScriptInfo|__(webdriver|selenium|fxdriver|driver)_|__playwright|__pwInitScripts|__puppeteer|__nightmare|_selenium$|_phantom$|callPhantom$|callSelenium$|domAutomation|Cypress$)/;

/** For each automation extension, a selector for what it adds to a page. */
const EXTENSION_SELECTORS = {
  "selenium-ide": '#selenium-ide-indicator, script[src*="-extension://"][src$="/prompt.js"]',
  katalon: "html[katalonextensionid]",
  "ui-vision": "html[data-kantu]",
};

/** @returns {string[]} */
function automation() {
  const names = [...Object.getOwnPropertyNames(window), ...Object.getOwnPropertyNames(document)];
  const found = names.filter((name) => DRIVER_GLOBAL.test(name)).slice(0, 4);
  if (navigator.webdriver) found.push("webdriver");
  // The real property is on the prototype. One on the object itself was put there to hide it.
  if (Object.getOwnPropertyDescriptor(navigator, "webdriver")) found.push("hidden-webdriver");
  return found;
}

/** @returns {string[]} */
function extensions() {
  const found = Object.entries(EXTENSION_SELECTORS).filter(([, selector]) =>
    document.querySelector(selector),
  );
  const names = found.map(([name]) => name);
  // Recorders of the Selenium IDE family wrap the dialogs.
  if (String(window.confirm).includes("SideeX")) names.push("sideex");
  return names;
}

/**
 * The JavaScript engine, told by the wording of an error, whatever the user agent claims.
 * @returns {string}
 */
export function engine() {
  try {
    (0).toFixed(Number("-1"));
  } catch (error) {
    const text = String(error);
    if (text.includes("toFixed() digits argument")) return "v8";
    if (text.includes("precision -1")) return "spidermonkey";
    if (text.includes("toFixed() argument")) return "javascriptcore";
  }
  return "";
}

/** @returns {string} */
function device() {
  return [
    Math.max(screen.width, screen.height),
    Math.min(screen.width, screen.height),
    screen.colorDepth,
    navigator.hardwareConcurrency,
    Reflect.get(navigator, "deviceMemory"),
    navigator.maxTouchPoints,
    Intl.DateTimeFormat().resolvedOptions().timeZone,
  ].join(" ");
}

/** @returns {string} JSON in ASCII, so that it can go in a header */
export function interrogate() {
  const report = {
    automation: automation(),
    extensions: extensions(),
    userAgent: navigator.userAgent.slice(0, 512),
    platform: navigator.platform,
    engine: engine(),
    languages: [navigator.language, ...navigator.languages].slice(0, 16),
    device: device(),
  };
  return JSON.stringify(report).replace(
    /[^ -~]/g,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}
