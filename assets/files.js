// The data page. The browser keeps the open file, so it can send it again if the server has lost it.
(() => {
  const ANALYSIS = ["sources", "method", "compare"]; // these carry over to another file
  let content = null;

  const choices = () => {
    const keys = Object.keys(pcdoa.boot.fileDefaults ?? {}).filter((key) => key !== "file" && key !== "name");
    return Object.fromEntries(keys.map((key) => [key, pcdoa.values[key]]));
  };

  const working = async (request) => {
    document.body.classList.add("working");
    try {
      return await pcdoa.ask("file", () => ({ values: { ...pcdoa.values }, ...request }));
    } finally {
      document.body.classList.remove("working");
    }
  };

  const askAboutOpenFile = async (more) => {
    const request = { file: pcdoa.values.file, name: pcdoa.values.name, choices: choices(), ...more };
    const answer = await working(request);
    return answer.gone && content !== null && request.file === pcdoa.values.file ? working({ ...request, content }) : answer;
  };

  const show = (answer) => {
    const menu = pcdoa.byId("menu-key");
    menu.replaceChildren(menu.options[0], ...(answer.keys ?? []).map((key) => new Option(key, key)));
    menu.value = pcdoa.values.key;
    pcdoa.byId("example").hidden = !!pcdoa.values.file;
    pcdoa.paint(answer.paint);
    pcdoa.highlight(answer.asks);
  };

  pcdoa.refreshFile = pcdoa.latest(async () => {
    const { file } = pcdoa.values;
    const answer = await askAboutOpenFile();
    if (file !== pcdoa.values.file) return;
    if (answer.gone) {
      pcdoa.set(pcdoa.boot.fileDefaults);
      pcdoa.say("That upload has expired, or it belongs to another browser. Upload the file again.");
    } else if (answer.paint) show(answer);
    else {
      pcdoa.say(answer.error);
      // The last result stays, faded. A plot that never had one shows the sentence.
      const blank = [...document.querySelectorAll(".waiting .graph")].map(({ id }) => [id, answer.error]);
      pcdoa.paint(JSON.stringify(Object.fromEntries(blank)));
      for (const card of document.querySelectorAll(".plot")) card.classList.add("stale");
    }
  });

  const upload = async (name, bytes) => {
    const { file, name: before } = pcdoa.values;
    const kept = Object.entries(choices()).filter(([key]) => !file || name === before || ANALYSIS.includes(key));
    const answer = await working({ content: bytes, name, choices: Object.fromEntries(kept), fresh: true });
    const adopt = () => {
      content = bytes;
      pcdoa.assign({ ...pcdoa.boot.fileDefaults, ...answer.choices, file: answer.file, name });
      pcdoa.keepAddress();
      pcdoa.say();
      show(answer);
    };
    if (!answer.error) return adopt();
    pcdoa.say(`${name} was not opened. ${answer.error}`, answer.readable && { text: "Open it anyway, to correct it", accept: adopt });
  };

  const take = (file) => {
    if (!file) return;
    const [size, limit] = [file.size, pcdoa.boot.maxBytes].map((bytes) => +(bytes / 1e6).toFixed(1));
    const refuse = (why) => pcdoa.say(`${file.name} was not opened. ${why}`);
    if (file.size > pcdoa.boot.maxBytes) return refuse(`It is ${size} MB, and the limit is ${limit} MB. Save a part of the recording.`);
    const reader = new FileReader();
    reader.onload = () => upload(file.name, reader.result.split("base64,")[1] ?? "");
    reader.onerror = () => refuse("The browser cannot read it. Choose a file, not a folder.");
    reader.readAsDataURL(file);
  };

  pcdoa.startFiles = () => {
    const chooser = Object.assign(document.createElement("input"), { type: "file", className: "unseen" });
    pcdoa.byId("upload").append(chooser);
    chooser.onchange = () => {
      take(chooser.files[0]);
      chooser.value = ""; // or the same file chosen twice would go unnoticed
    };
    document.ondragover = (event) => event.preventDefault();
    document.ondrop = (event) => (event.preventDefault(), take(event.dataTransfer.files[0]));
  };

  const download = (answer, name) => {
    if (answer.content) pcdoa.save(name, pcdoa.decoded(answer.content));
    else pcdoa.say(answer.error ?? "There is no result to save yet.");
  };

  pcdoa.actions.saveResults = async (kind) => {
    const stem = (pcdoa.values.name || "simulated-scene").replace(/\.[^.]*$/, "");
    download(await askAboutOpenFile({ export: kind }), `${stem}-results.${kind}`);
  };

  pcdoa.actions.saveScene = async () => {
    const compare = pcdoa.values.methods.replace(/beamforming-\w+/g, "beamforming");
    download(await working({ choices: { compare }, export: "npz" }), "simulated-scene.npz");
  };

  pcdoa.actions.answer = (pair) => pcdoa.set({ [pair.split("=", 1)[0]]: pair.slice(pair.indexOf("=") + 1) });

  pcdoa.actions.resetFile = () => {
    const { file, name } = pcdoa.values;
    pcdoa.set({ ...pcdoa.boot.fileDefaults, file, name });
  };
})();
