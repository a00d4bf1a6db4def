// Files in both directions. Uploads go in pieces, as one large message would drop the connection.
const PIECE_BYTES = 3_000_000;

function hearUploads(channel) {
  const box = document.getElementById("sending");
  let newest;
  box.querySelector("button").onclick = () => (newest = null);
  document.addEventListener("change", ({ target }) => {
    if (target.type !== "file" || !target.files.length) return;
    const files = [...target.files].map((file) => ({ file, path: file.webkitRelativePath }));
    // The same file may be sent again once it is corrected.
    target.value = "";
    send(target, files);
  });
  document.addEventListener("drop", async (event) => {
    const entries = [...event.dataTransfer.items].map((item) => item.webkitGetAsEntry());
    if (event.target.type !== "file" || !entries.some((entry) => entry?.isDirectory)) return;
    event.preventDefault();
    try {
      send(event.target, (await Promise.all(entries.map(filesUnder))).flat());
    } catch {
      channel.send({ upload: "unreadable" });
    }
  });

  async function send(target, files) {
    const upload = (newest = target.dataset.key + performance.now());
    const total = files.reduce((sum, { file }) => sum + file.size, 0);
    if (total > Number(target.dataset.most)) return channel.send({ upload: "refuse" });
    channel.send({ upload: "begin" });
    box.hidden = total < PIECE_BYTES;
    let sent = 0;
    try {
      for (const { file, path } of files) {
        for (let start = 0; start < Math.max(file.size, 1) && upload === newest; start += PIECE_BYTES) {
          box.querySelector("progress").value = sent / (total || 1);
          const piece = file.slice(start, start + PIECE_BYTES);
          const content = await asBase64(piece);
          if (upload === newest) await channel.send({ upload: "piece", name: file.name, path, content });
          sent += piece.size;
        }
      }
      if (upload === newest) channel.send({ upload: "end", key: target.dataset.key });
    } catch {
      channel.send({ upload: "unreadable" });
    }
    if (upload === newest || !newest) box.hidden = true;
  }
}

async function filesUnder(entry) {
  if (entry.isFile) {
    return [{ file: await new Promise((done, fail) => entry.file(done, fail)), path: entry.fullPath }];
  }
  const reader = entry.createReader();
  const found = [];
  // A folder is listed in batches, of which the last is empty.
  for (let batch; (batch = await new Promise((done, fail) => reader.readEntries(done, fail))).length; ) {
    found.push(...(await Promise.all(batch.map(filesUnder))).flat());
  }
  return found;
}

function asBase64(piece) {
  return new Promise((done, fail) => {
    const reader = Object.assign(new FileReader(), { onerror: fail });
    reader.onload = () => done(reader.result.split("base64,")[1] ?? "");
    reader.readAsDataURL(piece);
  });
}

function save({ name, content }) {
  const bytes = Uint8Array.from(atob(content), (letter) => letter.charCodeAt(0));
  const href = URL.createObjectURL(new Blob([bytes]));
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}
