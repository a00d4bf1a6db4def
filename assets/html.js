export function render({ model }) {
  const box = document.createElement("div");
  box.className = `text ${model.kind}`;
  if (model.kind === "headline") box.setAttribute("role", "status");

  const buttons = () => [...box.querySelectorAll("button")];
  const draw = () => {
    // Keep the keyboard's place when the text around the focused button is replaced.
    const focused = buttons().indexOf(box.getRootNode().activeElement);
    box.innerHTML = model.markup;
    buttons()[focused]?.focus();
  };
  // A button replaced between press and release would swallow the click, so new text waits.
  let isPressed = false;
  let isStale = false;
  const release = () => setTimeout(() => {
    if (isStale) draw();
    isPressed = isStale = false;
  });
  box.addEventListener("pointerdown", ({ target }) => {
    if (!target.closest("button")) return;
    isPressed = true;
    for (const end of ["pointerup", "pointercancel"]) window.addEventListener(end, release, { once: true });
  });
  model.on("markup", () => (isPressed ? (isStale = true) : draw()));
  draw();

  box.addEventListener("click", ({ target }) => {
    const { set, action } = target.closest("button")?.dataset ?? {};
    if (set) model.send_msg({ set: JSON.parse(set) });
    else if (action) model.send_msg({ action });
  });
  return box;
}
