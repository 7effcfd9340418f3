// Part of the scripts and of the loader.

/**
 * The URL at which to `fetch` one of the filter's routes.
 * @param {string | URL} address
 * @returns {URL}
 */
export function urlForCall(address) {
  const url = new URL(address);
  // A page that was opened as user:password@host passes those on to its URLs, and fetch refuses them.
  url.username = "";
  url.password = "";
  // The site's service worker may keep any reply, whatever its Cache-Control.
  if (window.origin !== "null" && navigator.serviceWorker?.controller) {
    url.search += `${url.search ? "&" : ""}ratewall=${Math.random()}`;
  }
  return url;
}
