// Shows new HTML by changing only what differs, so that focus, drags and scrolling carry on.
function show(element, markup) {
  const wanted = document.createElement("template");
  wanted.innerHTML = markup;
  morph(element, wanted.content);
}

function morph(parent, wanted) {
  const nodes = [...wanted.childNodes];
  const ids = new Set(nodes.map((node) => node.id));
  for (const old of [...parent.children]) if (old.id && !ids.has(old.id)) old.remove();
  nodes.forEach((node, index) => {
    const old = parent.childNodes[index] ?? null;
    if (old?.nodeName !== node.nodeName || old.id !== node.id) {
      if (old && !old.id && !node.id) old.replaceWith(node);
      else parent.insertBefore(node, old);
    } else if (node.nodeType === Node.TEXT_NODE) {
      if (old.data !== node.data) old.data = node.data;
    } else if (!old.isEqualNode(node)) {
      for (const name of old.getAttributeNames()) if (!node.hasAttribute(name)) old.removeAttribute(name);
      for (const { name, value } of node.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
      morph(old, node);
    }
  });
  while (parent.childNodes.length > nodes.length) parent.lastChild.remove();
}
