// Keeps the address bar in step with the app, and copies it. Returns what to call on a change.
function followAddress(view, channel) {
  let timer;
  let page = view.page;
  const write = () => {
    clearTimeout(timer);
    // Only a change of page is a step for the Back button; a slider would bury it.
    history[view.page === page ? "replaceState" : "pushState"](null, "", `?${view.query}`);
    page = view.page;
  };
  // Not by reloading, which would lose the visitor's files
  window.addEventListener("popstate", () => {
    page = new URLSearchParams(location.search).get("page");
    channel.send({ action: location.search });
  });

  document.addEventListener("click", async ({ target }) => {
    if (target.dataset.action !== "copy") return;
    await channel.send({});
    write();
    try {
      await navigator.clipboard.writeText(location.href);
      target.textContent = "Copied";
      setTimeout(() => (target.textContent = "Copy link"), 1500);
    } catch {
      // Browsers keep the clipboard from pages served over plain HTTP to another machine.
      window.prompt("Copy this link:", location.href);
    }
  });
  return () => {
    clearTimeout(timer);
    timer = setTimeout(write, 200);
  };
}
