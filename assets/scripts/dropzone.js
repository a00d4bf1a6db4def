// Says when all the files given to a FileDropper have been sent, and adds a button for a folder.
export function render({ model, el }) {
  const make = (tag, values) => Object.assign(document.createElement(tag), values);
  const picker = make("input", { type: "file", webkitdirectory: true, hidden: true });
  const choose = make("button", { textContent: model.folder_prompt, hidden: !model.folder_prompt, onclick: () => picker.click() });
  const cancel = make("button", { textContent: "Cancel the upload", hidden: true, onclick: () => end("cancelled") });
  let pond;
  let sent = 0;

  function end(problem) {
    const names = pond.getFiles().map(({ file }) => file._relativePath || file.name);
    if (names.length) model.send_msg({ names, problem });
    // The same file may be sent again once it is corrected.
    pond.removeFiles();
    [sent, cancel.hidden, pond.labelIdle] = [0, true, model.prompt];
  }

  // FileDropper is built on FilePond, whose events rise through the shadow roots.
  el.addEventListener("FilePond:init", ({ detail }) => {
    pond = detail.pond;
    pond.setOptions({ labelIdle: model.prompt, allowPaste: false, itemInsertInterval: 0, maxParallelUploads: 50 });
    pond.on("addfile", (error) => error && end(error.main === pond.labelMaxTotalFileSizeExceeded ? "large" : "unreadable"));
    pond.on("processfileprogress", () => {
      [cancel.hidden, pond.labelIdle] = [false, `Sending ${sent + 1} of ${pond.getFiles().length}…`];
    });
    pond.on("processfile", () => sent++);
    pond.on("processfiles", () => end(""));
    el.dataset.ready = "";
  });
  picker.onchange = () => {
    const files = [...picker.files].map((file) => Object.assign(file, { _relativePath: file.webkitRelativePath }));
    picker.value = "";
    pond.addFiles(files).catch(() => {});
  };
  el.append(model.get_child("dropper"), picker, choose, cancel);
}
