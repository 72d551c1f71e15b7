// The data page. The browser holds the open files, so a server that has lost them costs only a retry.

let held, offered;

const attempt = (kind) => setProps("attempt", { data: { export: kind, at: Date.now() } });

function refuse(text) {
  setProps("notice", { children: text });
  byId("verdict").parentElement.classList.add("refused");
}

// An answer replaces the box or the button that gave it, so the focus must be put where the reader goes on.
const ASKING = "#verdict, #told, #upload";
let wantsFocus = false;
let isAsking = false;
document.addEventListener("focusin", ({ target }) => {
  isAsking = !!(/** @type {Element} */ (target).closest(ASKING));
  wantsFocus = false;
});

function focusOnWhatIsNext() {
  const verdict = byId("verdict");
  const beside = verdict.querySelector(".mistake")?.closest(".control, .form");
  const choices = [beside?.querySelector("#form-radius"), beside?.querySelector("input"), ".question input", ".question button", ".banner"];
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
    setProps("upload-sent", { data: (offered = { contents, filename }) });
  },

  hear({ changes, refused, busy, gone, step, mistakes, export: kind }) {
    if (refused) return refuse(refused);
    if (busy) return void pause(100 + 500 * Math.random()).then(() => (busy === "upload" ? setProps("upload-sent", { data: offered }) : attempt(kind)));
    if (gone && held?.id !== values.file) return refuse("That upload has expired, or belongs to another browser. Choose the file again.");
    setProps("upload-again", { data: gone ? held : null });
    if (gone) return void attempt(kind);
    byId("verdict").parentElement.classList.remove("refused");
    if (changes) {
      held = { ...offered, id: changes.file };
      if (changes.file === values.file) attempt();
      return void change(changes);
    }
    if (step) arrived(step, mistakes);
  },
};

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
