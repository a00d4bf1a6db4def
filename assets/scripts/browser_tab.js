// What the dashboard needs of its browser tab, beyond Panel's Location.
const KEYS = { ArrowRight: "presenter next", PageDown: "presenter reveal or next", ArrowLeft: "presenter back", PageUp: "presenter undo or back", Escape: "escape" };

// Location makes each change a step for the Back button, and does not hear that button.
function followHistory(models) {
  const place = (address) => {
    const query = new URL(address, location.href).searchParams;
    return query.has("page") && ["page", "study", "step"].map((key) => query.get(key)).join();
  };
  const push = history.pushState;
  history.pushState = function (state, title, address) {
    const isSamePlace = !place(location.href) || place(address) === place(location.href);
    (isSamePlace ? history.replaceState : push).call(history, state, title, address);
  };
  addEventListener("popstate", () => {
    models.roots().find((root) => root.type.endsWith(".Location")).search = location.search;
  });
}

async function reloadOnceBack() {
  document.getElementById("lost").hidden = false;
  // A script of the server's own, as asking for the page would start a visit
  const { src } = [...document.scripts].find((script) => script.src.startsWith(location.origin)) ?? { src: location.href };
  do await new Promise((done) => setTimeout(done, 1500));
  while (!(await fetch(src, { method: "HEAD", cache: "no-store" }).then(({ status }) => status < 500, () => false)));
  location.reload();
}

export function render({ model, view }) {
  const { document: models } = view.model;
  followHistory(models);
  models.on_event("connection_lost", reloadOnceBack);

  // Two tabs that were opened at once have a cookie each, and the one in use must have its own.
  const remember = () => (document.cookie = model.cookie + (location.protocol === "https:" ? "; secure" : ""));
  for (const moment of ["focus", "beforeunload"]) addEventListener(moment, remember);
  remember();

  model.on("msg:custom", async ({ copy }) => {
    const link = new URL(copy, location.href).href;
    try {
      await navigator.clipboard.writeText(link);
    } catch {
      // Browsers keep the clipboard from pages served over plain HTTP to another machine.
      prompt("Copy this link:", link);
    }
  });
  const onKey = (event) => {
    const usesArrows = event.composedPath()[0].matches("input, select, [role=slider], [role=application]");
    // A clicker sends the page keys, and must go on working after a control has been used.
    const isClicker = event.key.startsWith("Page") && new URLSearchParams(location.search).get("present") === "true";
    if (KEYS[event.key] && (event.key === "Escape" || isClicker || !usesArrows)) model.send_msg(KEYS[event.key]);
    if (isClicker && usesArrows) {
      event.preventDefault();
      event.stopPropagation();
    }
  };
  document.addEventListener("keydown", onKey, { capture: true });
  // A study chosen just as its menu is replaced would not reach the server through that menu.
  document.addEventListener("input", (event) => {
    const [menu] = event.composedPath();
    if (menu.getRootNode().host?.classList.contains("study")) model.send_msg(`study ${menu.selectedOptions[0].textContent}`);
  });
  model.on("theme", () => (document.documentElement.dataset.theme = model.theme));
  const dark = matchMedia("(prefers-color-scheme: dark)");
  const tellTheme = () => model.send_msg(dark.matches ? "prefers dark" : "prefers light");
  dark.addEventListener("change", tellTheme);
  if (dark.matches) tellTheme();
}
