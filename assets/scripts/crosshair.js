// A crosshair for the keyboard, which clicks and draws on the plot beside it as the mouse would.
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const KEYS = "Arrows move the cross (with Shift, finely). Enter clicks.";
const DRAWING_KEYS = { box: " Space begins a box, and Enter ends it.", lasso: " Space sets a corner, and Enter the last." };

export function render({ model, view }) {
  const pad = Object.assign(document.createElement("div"), { className: "pad", tabIndex: 0, role: "application" });
  pad.innerHTML = "<svg><path/><path/></svg><p></p>";
  // Places are shares of the plot's frame.
  let at, corners;
  const frame = () => view.parent.child_views.find((child) => child.frame).frame;
  const pixel = ([across, down]) => {
    const { x, y, width, height } = frame().bbox;
    return [x + across * width, y + down * height];
  };
  const inData = (place) => [frame().x_scale.invert(pixel(place)[0]), frame().y_scale.invert(pixel(place)[1])];
  const draw = () => {
    const [x, y] = pixel(at);
    const outline = corners.length ? `M${[...corners, at].map(pixel).join("L")}` : "";
    for (const path of pad.querySelectorAll("path")) path.setAttribute("d", `M${x - 14},${y}h28M${x},${y - 14}v28${outline}`);
  };
  const describe = () => {
    const keys = (pad.lastChild.textContent = KEYS + (DRAWING_KEYS[model.tool] ?? ""));
    pad.ariaLabel = `${model.plot_name}. ${keys}`;
  };
  model.on(["plot_name", "tool"], describe);
  describe();

  pad.onfocus = () => {
    [at, corners] = [[0.5, 0.5], []];
    draw();
  };
  pad.onkeydown = (event) => {
    const { key } = event;
    if (ARROWS[key]) {
      at = at.map((share, axis) => Math.min(1, Math.max(0, share + ARROWS[key][axis] * (event.shiftKey ? 0.004 : 0.025))));
    } else if (key === " " && (model.tool === "lasso" || (model.tool === "box" && !corners.length))) {
      corners.push(at);
    } else if (key === "Enter" || key === " ") {
      model.send_msg({ gesture: corners.length ? "outline" : "tap", at: [...corners, at].map(inData) });
      corners = [];
    } else if (key === "Escape" && corners.length) {
      corners = [];
    } else return;
    event.preventDefault();
    event.stopPropagation();
    draw();
  };
  return pad;
}
