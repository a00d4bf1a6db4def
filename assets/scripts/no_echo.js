// In a notebook, Panel 1.9 sends every change that comes from the kernel back to it. Arriving late, those undo newer choices.
export function render({ view }) {
  for (const link of view.model.document.roots()) {
    if (link.type.endsWith(".CommManager") && !Object.hasOwn(link, "_document_changed")) {
      const send = link._document_changed.bind(link);
      link._document_changed = (event) => event.sync === false || send(event);
    }
  }
}
