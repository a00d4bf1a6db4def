// Bokeh fails if a group's choice changes before its buttons are drawn. Drawing shows the choice anyway.
// This runs in the page itself, as a component would be loaded too late.
for (const kind of ["RadioButtonGroup", "CheckboxButtonGroup"]) {
  const view = window.Bokeh?.Widgets?.[kind].prototype.default_view.prototype;
  const update = view?.["_update_active"];
  if (!update) continue;
  view["_update_active"] = function () {
    if (this["_buttons"]) update.call(this);
  };
}
