// The data page. The browser holds the open files, so a server that has lost them costs only a retry.

let held, offered;

const attempt = (kind) => setProps("attempt", { data: { export: kind, at: Date.now() } });

function refuse(text) {
  setProps("notice", { children: text });
  byId("verdict").parentElement.classList.add("refused");
}

dash_clientside.files = {
  choose(contents, filename) {
    if (!contents) return;
    setProps("upload", { contents: null }); // or the same file could not be chosen twice
    byId("upload").querySelector("input").value = "";
    if (contents.join().length * 0.74 > page.maxBytes) return refuse(page.tooLarge);
    setProps("upload-sent", { data: (offered = { contents, filename }) });
  },

  hear({ changes, refused, busy, gone, step, export: kind }) {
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
    if (step) byId("verdict").closest(".data").setAttribute("data-step", step);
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
