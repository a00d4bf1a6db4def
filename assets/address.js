// Keeps the address bar in step with the app, copies links, saves files and hears the presenter's keys.
export function render({ model }) {
  let timer;
  const pageOf = (search) => new URLSearchParams(search).get("page");
  let page = pageOf(model.query);
  const write = () => {
    clearTimeout(timer);
    const isNewPage = pageOf(model.query) !== page;
    page = pageOf(model.query);
    // Only a change of page is a step for the Back button; a slider would bury it.
    history[isNewPage ? "pushState" : "replaceState"](null, "", `?${model.query}`);
  };
  model.on("query", () => {
    clearTimeout(timer);
    timer = setTimeout(write, 200);
  });
  write();
  window.addEventListener("popstate", () => location.reload());

  document.addEventListener("click", async (event) => {
    const button = event.composedPath().find((element) => element.dataset?.action === "copy");
    if (!button) return;
    write();
    try {
      await navigator.clipboard.writeText(location.href);
      button.textContent = "Copied";
      setTimeout(() => (button.textContent = "Copy link"), 1500);
    } catch {
      // Browsers keep the clipboard from pages served over plain HTTP to another machine.
      window.prompt("Copy this link:", location.href);
    }
  });

  model.on("msg:custom", ({ name, content }) => {
    const bytes = Uint8Array.from(atob(content), (letter) => letter.charCodeAt(0));
    const href = URL.createObjectURL(new Blob([bytes]));
    Object.assign(document.createElement("a"), { href, download: name }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60000);
  });

  const KEYS = { ArrowRight: "next", PageDown: "next", ArrowLeft: "back", PageUp: "back", Escape: "leave" };
  document.addEventListener("keydown", (event) => {
    const usesArrows = event.composedPath()[0].closest?.("input, li, [role=combobox]");
    if (model.presenting && KEYS[event.key] && !usesArrows) model.send_msg({ action: KEYS[event.key] });
  });
}
