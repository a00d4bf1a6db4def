// Feeds a FileDropper a few files at a time, as hundreds at once take it half a minute. It says when
// a set begins and ends, and adds buttons to pick a folder and to cancel.
const FILES_AT_ONCE = 20;

async function filesUnder(entry) {
  if (entry.isFile) return [Object.assign(await new Promise((done, fail) => entry.file(done, fail)), { _relativePath: entry.fullPath })];
  const [reader, found] = [entry.createReader(), []];
  // A folder is listed in batches, of which the last is empty.
  for (let batch; (batch = await new Promise((done, fail) => reader.readEntries(done, fail))).length; ) {
    found.push(...(await Promise.all(batch.map(filesUnder))).flat());
  }
  return found;
}

export function render({ model, el }) {
  const make = (tag, values) => Object.assign(document.createElement(tag), values);
  const picker = make("input", { type: "file", webkitdirectory: true, hidden: true, onchange: chosen });
  const choose = make("button", { textContent: model.folder_prompt, hidden: !model.folder_prompt, onclick: () => picker.click() });
  const cancel = make("button", { hidden: true, onclick: () => end("cancelled") });
  let pond, files, sent, waiting;

  function begin(given) {
    if (!given.length || !cancel.hidden) return;
    [files, sent, cancel.hidden] = [given, 0, false];
    model.send_msg("begin");
    if (files.reduce((sum, { size }) => sum + size, 0) > model.most_bytes) end("large");
    else sendMore();
  }

  function sendMore() {
    if (sent >= files.length) return end("");
    cancel.textContent = `Sent ${sent} of ${files.length}… Cancel`;
    pond.removeFiles();
    waiting = new Set(files.slice(sent, (sent += FILES_AT_ONCE)));
    pond.addFiles([...waiting]).catch(() => end("unreadable"));
  }

  function end(problem) {
    if (cancel.hidden) return;
    cancel.hidden = true;
    model.send_msg({ names: files.map((file) => file._relativePath || file.name), problem });
    pond.removeFiles();
  }

  function chosen(event) {
    event.stopPropagation();
    begin([...event.target.files].map((file) => Object.assign(file, { _relativePath: file.webkitRelativePath })));
    // The same file may be sent again once it is corrected.
    event.target.value = "";
  }

  el.ondragover = (event) => event.preventDefault();
  el.ondrop = async (event) => {
    event.preventDefault();
    const entries = [...event.dataTransfer.items].map((item) => item.webkitGetAsEntry()).filter(Boolean);
    begin((await Promise.all(entries.map(filesUnder))).flat());
  };
  // FileDropper is built on FilePond, whose events rise through the shadow roots.
  el.addEventListener("FilePond:init", (event) => {
    pond = event.detail.pond;
    pond.setOptions({ labelIdle: model.prompt, allowDrop: false, allowPaste: false, itemInsertInterval: 0, maxParallelUploads: FILES_AT_ONCE, allowMinimumUploadDuration: false });
    event.composedPath()[0].addEventListener("change", chosen, true);
    pond.on("processfile", (error, { source }) => {
      if (cancel.hidden || !waiting.delete(source)) return;
      if (error) end("unreadable");
      else if (!waiting.size) sendMore();
    });
    el.dataset.ready = "";
  });
  el.append(model.get_child("dropper"), picker, choose, cancel);
}
