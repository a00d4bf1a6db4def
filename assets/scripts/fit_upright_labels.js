// Bokeh cuts off an upright label that is longer than its plot is high, so its letters shrink to fit.
const SMALLEST = 8;

export default ({ plot, size }) => {
  const pen = document.createElement("canvas").getContext("2d");
  const labels = [
    [plot.left[0], "axis_label"],
    ...plot.right.map((bar) => [bar, "title"]),
  ];
  for (const [owner, key] of labels) {
    const label = owner[key]?.text ?? owner[key] ?? "";
    pen.font = `${size}px ${owner[`${key}_text_font`]}`;
    const length = Math.max(...label.split("\n").map((line) => pen.measureText(line).width));
    const fitting = Math.max(SMALLEST, size * Math.min(1, (plot.inner_height - 12) / length || 1));
    owner.setv({ [`${key}_text_font_size`]: `${fitting.toFixed(1)}px` }, { sync: false });
  }
};
