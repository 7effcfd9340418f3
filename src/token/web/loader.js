// Inline in the page. If page.js has not run, its route is probably not one on which the gateway
// runs the filter. The page's own URL is such a route, so this asks for the files there.

addEventListener("load", async () => {
  const { state, method } = document.body.dataset;
  if (state) return;
  for (const [tag, file] of [
    ["style", "page.css"],
    ["script", "page.js"],
  ]) {
    // client.js explains these options.
    const response = await fetch(location.href, {
      method: method === "get" ? "GET" : "POST",
      headers: { "x-ratewall-route": `GET ${file}` },
      credentials: "omit",
      cache: "no-store",
      redirect: "error",
    });
    if (!response.headers.has("x-ratewall-route")) return;
    const textContent = await response.text();
    document.body.append(Object.assign(document.createElement(tag), { textContent }));
  }
});
