// Bokeh misses that a plot has been resized if the layout around it has kept its size.
export function render({ model, view }) {
  const isStale = (one) => (one.frame ? Math.abs(one.layout.bbox.height - one.el.clientHeight) > 1 : one.child_views?.some(isStale));
  let timer;
  const tellZoom = () => (model.zoom = Number(getComputedStyle(view.parent.el).getPropertyValue("--plot-zoom")) || model.zoom);
  const refit = () => {
    // The style sheets may arrive after the last change of size.
    tellZoom();
    if (isStale(view.parent)) view.parent.compute_layout();
  };
  const soon = () => {
    clearTimeout(timer);
    timer = setTimeout(refit, 30);
  };
  const sizes = new ResizeObserver(tellZoom);
  sizes.observe(view.parent.el);
  const { document: models } = view.model;
  models.on_change(soon);
  model.on("after_layout", () => (timer ??= setTimeout(soon, 200)));
  model.on("remove", () => {
    clearTimeout(timer);
    sizes.disconnect();
    models.remove_on_change(soon);
  });
}
