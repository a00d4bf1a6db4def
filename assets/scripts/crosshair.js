// A crosshair for the keyboard, which clicks and draws on a plot as the mouse would.
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

function hearCrosshair(channel) {
  let at;
  let corners;
  const isPad = (element) => element.classList?.contains("pad");
  const plotUnder = (pad) => {
    const { frame, el } = Bokeh.index.find_one_by_id(pad.dataset.figure);
    const [plot, own] = [el, pad].map((element) => element.getBoundingClientRect());
    const { x, y, width, height } = frame.bbox;
    const pixel = ([across, down]) => [x + across * width, y + down * height];
    return {
      onPad: (place) => [pixel(place)[0] + plot.left - own.left, pixel(place)[1] + plot.top - own.top],
      inData: (place) => [frame.x_scale.invert(pixel(place)[0]), frame.y_scale.invert(pixel(place)[1])],
    };
  };
  const draw = () => {
    const pad = document.activeElement;
    if (!isPad(pad)) return;
    if (!Bokeh.index.find_one_by_id(pad.dataset.figure)) return;
    const { onPad } = plotUnder(pad);
    const [x, y] = onPad(at);
    const outline = corners.length ? `M${[...corners, at].map(onPad).join("L")}` : "";
    for (const path of pad.querySelectorAll("path")) path.setAttribute("d", `M${x - 14},${y}h28M${x},${y - 14}v28${outline}`);
  };
  document.addEventListener("focusin", () => {
    [at, corners] = [[0.5, 0.5], []];
    draw();
  });
  document.addEventListener("keydown", (event) => {
    const { target: pad, key } = event;
    if (!isPad(pad)) return;
    const { tool, card } = pad.dataset;
    const tell = (gesture, places) => channel.send({ card: Number(card), gesture, at: places.map(plotUnder(pad).inData) });
    if (ARROWS[key]) {
      at = at.map((share, axis) => Math.min(1, Math.max(0, share + ARROWS[key][axis] * (event.shiftKey ? 0.004 : 0.025))));
    } else if (key === " " && (tool === "lasso" || (tool === "box" && !corners.length))) {
      corners.push(at);
    } else if (key === "Enter" || key === " ") {
      tell(corners.length ? "outline" : "tap", [...corners, at]);
      corners = [];
    } else if (key === "Escape" && corners.length) {
      corners = [];
    } else return;
    event.preventDefault();
    draw();
  });
  return draw;
}
