// Joins the page's frame to the server's Screen. The scripts of this folder are sent as one module.
const PRESENTER_KEYS = { ArrowRight: "next", PageDown: "next", ArrowLeft: "back", PageUp: "back", Escape: "leave" };
const LOST = "The connection to Kalmanac is lost. Once it runs again, reload this page: its address holds your settings.";

export function render({ model }) {
  const channel = new Channel(model);
  const view = { ...model.first };
  const writeAddress = followAddress(view, channel);
  const drawCrosshair = hearCrosshair(channel);
  const fold = document.getElementById("fold");
  fold.onclick = () => (fold.ariaExpanded = fold.ariaExpanded === "false");
  window.addEventListener("resize", () => steadyHeadings(true));
  hearControls(channel);
  hearUploads(channel);

  const apply = ({ file, ...changes }) => {
    if (file) save(file);
    Object.assign(view, changes);
    for (const [key, value] of Object.entries(changes)) {
      if (key.startsWith("#")) show(document.querySelector(key), value);
      else if (["page", "theme", "presenting"].includes(key)) document.documentElement.dataset[key] = value;
    }
    if (Object.keys(changes).some((key) => /^#(heading|body)|presenting/.test(key))) steadyHeadings("presenting" in changes);
    if ("presenting" in changes) fold.ariaExpanded = !view.presenting;
    if ("query" in changes) writeAddress();
    if (changes["#exports"] && document.activeElement.dataset.action === "export") document.querySelector("#exports button").focus();
    channel.update(changes);
    if ("heard" in changes || "#sidebar" in changes) alignControls(channel);
    drawCrosshair();
    // For whatever drives the page, such as a benchmark
    if (changes.drawn) document.dispatchEvent(new Event("drawn"));
  };
  model.on("msg:custom", apply);
  apply(model.first);
  // The server holds its changes until this first message.
  channel.send(!view.theme && matchMedia("(prefers-color-scheme: dark)").matches ? { action: "theme" } : {});

  document.addEventListener("keydown", ({ key, target }) => {
    if (key === "Escape" && view["#exports"]) {
      channel.send({ action: "export" });
      document.querySelector("[data-action=export]").focus();
    } else if (view.presenting && PRESENTER_KEYS[key] && !target.closest("input, select, .pad")) {
      channel.send({ action: PRESENTER_KEYS[key] });
    }
  });
  Bokeh.documents[0].on_event("connection_lost", () => apply({ "#status": "", "#notices": `<p class="error" role="alert">${LOST}</p>` }));
}

// A legend that came and went on a second line would make its plot jump, so its room is kept.
function steadyHeadings(afresh) {
  for (const { firstElementChild: heading, lastElementChild: body } of document.querySelectorAll(".card")) {
    const figure = body.querySelector("[data-figure]")?.dataset.figure;
    const isSame = !afresh && figure && figure === heading.dataset.over;
    heading.style.minHeight = isSame ? heading.dataset.height : "";
    Object.assign(heading.dataset, { over: figure, height: `${heading.getBoundingClientRect().height}px` });
  }
}
