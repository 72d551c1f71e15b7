// The pages that open files. The browser holds the open ones, so a server that has lost them costs only a retry.

/** The last upload for each page and each of its keys: an `id`, and the `files` as a map from names to contents. */
const held = {};
let offered;

const heldFiles = (id) => Object.values(held).find((one) => one.id === id)?.files ?? new Map();
const asUpload = (files) => ({ filename: [...files.keys()], contents: [...files.values()] });

/** Holds the files that each receipt names. Some may have come before those that were just offered. */
function hold(receipts) {
  const known = new Map(heldFiles(values.file));
  offered.filename.forEach((name, index) => known.set(name, offered.contents[index]));
  for (const [key, { id, names }] of Object.entries(receipts)) {
    const files = new Map(names.map((name) => [name, known.get(name)]));
    if (names.every((name) => known.has(name))) held[key === "file" ? location.pathname : key] = { id, files };
  }
}

// `live` lags while an answer is on its way, and a cell that was left by this very click is not yet among the values.
const latestValues = () => (byId("takes") ? { ...values, rows: takesText() } : values);
const offer = () => setProps(page.uploads, { data: { ...offered, values: latestValues(), at: Date.now() } });
const attempt = (kind) => setProps("attempt", { data: { export: kind, values: latestValues(), at: Date.now() } });

function refuse(text) {
  setProps("notice", { children: text });
  byId("verdict").parentElement.classList.add("refused");
}

// An answer replaces the box or the button that gave it, so the focus must be put where the reader goes on.
const ASKING = "#verdict, .told, #upload, #calibrated";
let wantsFocus = false;
let isAsking = false;
document.addEventListener("focusin", ({ target }) => {
  isAsking = !!(/** @type {Element} */ (target).closest(ASKING));
  wantsFocus = false;
});

function focusOnWhatIsNext() {
  const verdict = byId("verdict");
  const beside = verdict.querySelector(".mistake")?.closest(".control, .form");
  const choices = [beside?.querySelector("#form-radius"), beside?.querySelector("input"), ".question input", ".question button", firstWantedCell(), ".banner"];
  const next = choices.map((one) => (typeof one === "string" ? verdict.querySelector(one) : one)).find(Boolean);
  if (!(next instanceof HTMLElement)) return;
  if (next.matches(".banner")) next.tabIndex = -1;
  next.focus();
}

/** A mistake stands beside its control in the panel too. */
function markMistakes(mistakes) {
  for (const control of document.querySelectorAll(".panel [id^=control-]")) {
    const said = mistakes[control.id.replace("control-", "")];
    control.querySelector(":scope > .mistake")?.remove();
    control.querySelector("input")?.setAttribute("aria-invalid", String(!!said));
    if (said) control.append(Object.assign(document.createElement("p"), { className: "mistake", textContent: said }));
  }
}

// Dash draws a reply's parts after it is heard, and its boxes later still.
const watchingVerdict = new MutationObserver(() => {
  drawForms();
  for (const box of document.querySelectorAll("#verdict input")) {
    box.setAttribute("aria-invalid", String(!!box.closest(".control:has(.mistake), .form:has(.mistake)")));
  }
  if (isAsking && document.activeElement === document.body) focusOnWhatIsNext();
});

function arrived(step, mistakes) {
  const verdict = byId("verdict");
  verdict.closest(".data").setAttribute("data-step", step);
  markMistakes(mistakes);
  watchingVerdict.observe(verdict, { childList: true, subtree: true, attributeFilter: ["value"] });
  drawForms();
  wantsFocus = isAsking;
  pause(50).then(() => wantsFocus && verdict.isConnected && focusOnWhatIsNext());
}

dash_clientside.files = {
  choose(contents, filename) {
    if (!contents) return;
    setProps("upload", { contents: null }); // or the same file could not be chosen twice
    byId("upload").querySelector("input").value = "";
    isAsking = true; // also where the file was dropped
    if (contents.join().length * 0.74 > page.maxBytes) return refuse(page.tooLarge);
    offered = { contents, filename };
    offer();
  },

  hear({ changes, receipts, refused, busy, gone, step, mistakes, export: kind, table, calibration }) {
    if (refused) return refuse(refused);
    const again = () => (kind === "upload" ? offer() : attempt(kind));
    if (busy) return void pause(100 + 500 * Math.random()).then(busy === "upload" ? offer : again);
    if (gone && !heldFiles(gone).size) return lose(gone, kind);
    setProps("upload-again", { data: gone ? asUpload(new Map([...heldFiles(values.file), ...heldFiles(values.calibrated)])) : null });
    if (gone) return void again();
    byId("verdict").parentElement.classList.remove("refused");
    if (changes) {
      hold(receipts);
      if (receipts.file?.id === values.file || receipts.calibrated?.id === (values.calibrated || null)) attempt();
      return void changeWithTakes(changes);
    }
    if (calibration) return useCalibration(calibration);
    if (table) markTakes(table);
    if (step) arrived(step, mistakes);
  },
};

/** Neither the server nor the browser has the upload with this id. Files that were to join it then stand alone. */
function lose(id, kind) {
  if (kind === "upload") {
    offered = { ...offered, alone: true };
    return void offer();
  }
  const isCalibration = id === values.calibrated;
  const remedy = isCalibration ? "Drop its file again, or take it off." : "Choose the file again.";
  refuse(`That ${isCalibration ? "calibration" : "upload"} has expired, or belongs to another browser. ${remedy}`);
}

/** Goes to the data page with a calibration that the server has just kept. */
function useCalibration({ id, name, contents, address }) {
  held.calibrated = { id, files: new Map([[name, contents]]) };
  history.pushState(null, "", address);
  dispatchEvent(new Event("popstate"));
  scrollTo(0, 0);
}

actions.answer = (answer) => change(Object.fromEntries([answer.split(/=(.*)/s)]));
actions.saveResults = attempt;
actions.loadTable = () => byId("table").querySelector("input").click();
actions.reveal = (key) => {
  const control = byId(`control-${key}`);
  control.closest("details")?.setAttribute("open", "");
  /** @type {HTMLElement} */ (control.querySelector("input[type=text], .dash-dropdown")).focus();
};

// One sound at a time, so that a source can be set against the mixture.
document.addEventListener(
  "play",
  ({ target }) => document.querySelectorAll("audio").forEach((one) => one !== target && one.pause()),
  true,
);
