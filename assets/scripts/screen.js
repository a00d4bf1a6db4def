// Joins the page's frame to the server's Screen. The scripts of this folder are sent as one module.
const PRESENTER_KEYS = { ArrowRight: "next", PageDown: "next", ArrowLeft: "back", PageUp: "back", Escape: "leave" };

export function render({ model }) {
  const channel = new Channel(model);
  const follow = (name, apply) => {
    model.on(name, () => apply(model[name]));
    apply(model[name]);
  };
  for (const part of model.parts) follow(part, (markup) => show(document.getElementById(part), markup));
  for (const name of ["about", "sidebar", "heard"]) follow(name, () => alignControls(channel));
  for (const name of ["page", "theme", "presenting"]) follow(name, (value) => (document.documentElement.dataset[name] = value));

  const fold = document.getElementById("fold");
  fold.onclick = () => (fold.ariaExpanded = fold.ariaExpanded === "false");
  follow("presenting", (presenting) => (fold.ariaExpanded = !presenting));
  if (!model.theme && matchMedia("(prefers-color-scheme: dark)").matches) channel.send({ action: "theme" });

  followAddress(model, channel);
  hearControls(channel);
  hearUploads(channel);
  hearCrosshair(model, channel);
  model.on("msg:custom", save);
  model.on("exports", () => document.activeElement.dataset.action === "export" && document.querySelector("#exports button")?.focus());
  document.addEventListener("keydown", ({ key, target }) => {
    if (key === "Escape" && model.exports) channel.send({ action: "export" });
    else if (model.presenting && PRESENTER_KEYS[key] && !target.closest("input, select, .pad")) channel.send({ action: PRESENTER_KEYS[key] });
  });
  Bokeh.documents[0].on_event("connection_lost", () =>
    show(document.getElementById("notices"), '<p class="error" role="alert">The connection to Kalmanac is lost. Once it runs again, reload this page: the address holds your settings.</p>'));
}
