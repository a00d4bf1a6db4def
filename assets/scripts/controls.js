// Tells the server what is done with buttons, sliders, menus and text fields.
function hearControls(channel) {
  document.addEventListener("click", ({ target }) => {
    const { set, action, key, step } = target.closest("button")?.dataset ?? {};
    if (set) channel.send({ set: JSON.parse(set) });
    else if (action && action !== "copy") channel.send({ action });
    else if (key) channel.send({ key, step: Number(step) });
  });
  document.addEventListener("input", ({ target }) => {
    if (target.type !== "range") return;
    showPosition(target);
    channel.follow({ key: target.dataset.key, step: target.valueAsNumber });
  });
  document.addEventListener("change", ({ target }) => {
    const { key } = target.dataset;
    if (target.type === "select-one") channel.send({ key, step: target.selectedIndex });
    else if (target.type === "text") channel.send({ key, text: target.value });
  });
}

// While messages are on their way, the visitor's hand is ahead of the server's HTML.
function alignControls(channel) {
  for (const slider of document.querySelectorAll("input[type=range]")) {
    if (channel.isLevel) slider.value = slider.defaultValue;
    showPosition(slider);
  }
  if (!channel.isLevel) return;
  for (const option of document.querySelectorAll("option[selected]")) option.selected = true;
  for (const field of document.querySelectorAll("input[type=text]:not(:focus)")) field.value = field.defaultValue;
}

function showPosition(slider) {
  slider.style.setProperty("--share", slider.value / (Number(slider.max) || 1));
  const name = JSON.parse(slider.dataset.names)[slider.value];
  if (name === undefined) return;
  slider.setAttribute("aria-valuetext", name);
  const label = slider.parentElement.querySelector("b");
  if (label.textContent !== name) label.textContent = name;
}
