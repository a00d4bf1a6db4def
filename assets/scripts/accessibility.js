// Bokeh's sliders, button groups and plots have no names or states that a screen reader can read,
// a button loses the focus when its label changes, a new layout scrolls everything back to its top,
// what a button unfolds can lie out of sight, and FileDownload hears only the mouse.
const set = (element, name, value) => element.getAttribute(name) === String(value) || element.setAttribute(name, value);
const watched = new WeakSet();

function* viewsIn(view) {
  yield view;
  for (const child of view.child_views ?? []) yield* viewsIn(child);
}

function describe({ model, el, shadow_el: inside, frame, canvas_view: canvas }) {
  const [name, description = ""] = model.tags;
  const handle = inside.querySelector(".noUi-handle");
  if (handle) {
    set(handle, "aria-label", name);
    set(handle, "aria-description", description);
    const sayValue = () => set(handle, "aria-valuetext", inside.querySelector(".bk-slider-value").textContent);
    sayValue();
    // The slider writes its step's number there whenever it is redrawn.
    if (!watched.has(handle)) new MutationObserver(sayValue).observe(handle, { attributeFilter: ["aria-valuetext"] });
    watched.add(handle);
  } else if (name && (frame || model.labels)) {
    set(el, "role", frame ? "figure" : "group");
    set(el, "aria-label", name);
  } else if (model.css_classes.includes("headline")) {
    set(el, "role", "status");
  }
  // The crosshair is the keyboard's way into a plot.
  if (frame) set(canvas.events_el, "tabindex", -1);
  for (const button of inside.querySelectorAll(".bk-btn")) {
    const state = model.css_classes.includes("disclosure") ? "aria-expanded" : "aria-pressed";
    if ("active" in model) set(button, state, button.classList.contains("bk-active"));
    else set(button, "aria-current", model.button_type === "primary" && /^\d+$/.test(model.label) && "step");
    const link = button.querySelector("a");
    if (link) button.onclick = ({ target }) => void (target === button && link.click());
  }
}

export function render({ model, view }) {
  const page = view.parent;
  const focusable = (inside) => [...inside.querySelectorAll("button, select, input, [tabindex]")];
  const inView = new WeakSet();
  let timer, focused, unfolded;
  const update = () => {
    for (const one of viewsIn(page)) {
      describe(one);
      if (!one.model.visible) inView.delete(one);
      else if (one.model.css_classes.includes("takes-focus") && !inView.has(one)) {
        const [first] = [...viewsIn(one)].flatMap((part) => focusable(part.shadow_el));
        first?.focus();
        if (first) inView.add(one);
      }
    }
    if (unfolded?.model.active && unfolded.parent.child_views.at(-1) !== unfolded) {
      const list = unfolded.parent.el;
      const below = unfolded.el.nextElementSibling?.getBoundingClientRect().top - list.getBoundingClientRect().top;
      if (below > list.clientHeight / 2) list.scrollTop += below - list.clientHeight / 4;
      if (below) unfolded = null;
    }
    if (document.activeElement === document.body && focused?.root.isConnected) focusable(focused.root)[focused.index]?.focus({ preventScroll: true });
  };
  const { root } = view;
  const layOut = root.update_layout;
  root.update_layout = () => {
    const scrolled = [...viewsIn(page)].filter((one) => one.model.scroll_position).map((one) => [one.el, one.el.scrollTop]);
    layOut.call(root);
    for (const [element, top] of scrolled) element.scrollTop = top;
  };
  const soon = () => {
    clearTimeout(timer);
    timer = setTimeout(update, 30);
  };
  // Moves of the focus within one shadow root are not heard outside it, but keys are.
  page.el.addEventListener("keydown", (event) => {
    const [target] = event.composedPath();
    focused = event.key === "Tab" ? null : { root: target.getRootNode(), index: focusable(target.getRootNode()).indexOf(target) };
  }, true);
  page.el.addEventListener("click", (event) => {
    unfolded = [...viewsIn(page)].find((one) => one.model.css_classes.includes("advanced") && event.composedPath().includes(one.el));
  });
  const forget = () => (focused = null);
  document.addEventListener("pointerdown", forget, true);
  const { document: models } = view.model;
  models.on_change(soon);
  model.on("after_layout", soon);
  model.on("remove", () => {
    clearTimeout(timer);
    models.remove_on_change(soon);
    document.removeEventListener("pointerdown", forget, true);
  });
}
