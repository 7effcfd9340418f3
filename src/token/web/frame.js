// Runs in the sandboxed frame of fragment.js. It says that it is ready, and is told where to send the page.

addEventListener("message", ({ source, data }) => {
  if (source === parent) parent.location.replace(data);
});
parent.postMessage("ready", "*");
