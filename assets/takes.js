// The calibration page's table of takes. It is plain HTML, since a Dash component for each cell would slow every step.
// Its rows are the value `rows`: see pcdoa/web/takes.py. What a user typed only ever becomes text.

let recordings = []; // the names that a row can choose from
let calibratedFiles = null; // those of the last calibration that was drawn

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

const takeColumns = () => JSON.parse(byId("takes").dataset.columns);
const takeRows = () => [...byId("takes").querySelectorAll("tbody")];
const cellsIn = (row) => [...row.querySelectorAll("[data-column]")];
const cellOf = (row, column) => row?.querySelector(`[data-column=${column}]`);
const firstWantedCell = () => document.querySelector("#takes [aria-invalid=true]");

function takesText() {
  const rows = takeRows().map((row) => cellsIn(row).map((cell) => cell.value.trim()));
  return rows.length ? JSON.stringify(rows.map((cells) => cells.slice(0, cells.findLastIndex(Boolean) + 1))) : "";
}

/** A menu also keeps a name that is no recording's, such as a pattern or a file that is still to come. */
function listRecordings(menu, chosen = menu.value) {
  const names = [...new Set([chosen, ...recordings])].sort((one, other) => recordings.indexOf(one) - recordings.indexOf(other));
  menu.title = chosen;
  if (names.join("/") === [...menu.options].map((option) => option.value).join("/")) return;
  menu.replaceChildren(...names.map((name) => element("option", { value: name, selected: name === chosen }, name)));
}

/** Each take is a group of rows: its cells, and under them any mistake. */
function takeRow(cells) {
  const boxes = takeColumns().map(({ key }, index) => {
    const box = key === "file" ? element("select") : element("input", { type: "text", value: cells[index] ?? "", autocomplete: "off" });
    if (key === "file") listRecordings(box, cells[index] ?? "");
    box.dataset.column = key;
    return element("td", {}, box);
  });
  const remove = element("button", { type: "button", title: "Remove this take" }, "✕");
  remove.dataset.action = "removeTake";
  const errors = ["before", "after"].map((className) => element("td", { className }));
  return element("tbody", {}, element("tr", {}, element("th", { scope: "row" }), ...boxes, ...errors, element("td", {}, remove)));
}

function numberTakes() {
  const columns = takeColumns();
  takeRows().forEach((row, index) => {
    row.querySelector("th").textContent = String(index + 1);
    cellsIn(row).forEach((cell, place) => (cell.ariaLabel = `${columns[place].heading} of take ${index + 1}`));
    row.querySelector("button").ariaLabel = `Remove take ${index + 1}`;
  });
  byId("add-take").toggleAttribute("disabled", takeRows().length >= Number(byId("takes").dataset.most));
}

function drawTakes(text) {
  const heading = (words, title = "") => element("th", { scope: "col", title }, words);
  const headings = [
    heading("Take"),
    ...takeColumns().map((column) => heading(column.heading, column.help)),
    heading("Error before", "How far from its bearing the take is found with no calibration."),
    heading("When left out", "How far from its bearing it is found with a calibration from the other takes."),
    heading(element("span", { className: "unseen" }, "Remove")),
  ];
  const rows = JSON.parse(text || "[]").map(takeRow);
  byId("takes").replaceChildren(element("table", {}, element("thead", {}, element("tr", {}, ...headings)), ...rows));
  numberTakes();
}

/** For changes that do not come from the table itself, and may replace it. */
function changeWithTakes(changes) {
  if ("rows" in changes) drawTakes(changes.rows);
  change(changes);
}

const sendTakes = () => change({ rows: takesText() });

/** What the server says of each row. Its rows are those of `text`, and the reader may have typed on since. */
function markTakes({ text, recordings: names, mistakes, errors }) {
  if (!byId("takes")) return;
  if (!byId("takes").firstChild) drawTakes(text);
  const files = values.file || values.example;
  if (errors.length) calibratedFiles = files;
  byId("takes").closest(".calibrate").toggleAttribute("data-drawn", calibratedFiles === files);
  recordings = names;
  const rows = takeRows();
  rows.forEach((row) => listRecordings(cellOf(row, "file")));
  if (JSON.parse(text || "[]").length !== rows.length) return;
  rows.forEach((row, index) => {
    const mistake = mistakes.find((one) => one.row === index);
    const { before = "", after = "", used = true } = errors[index] ?? {};
    row.querySelector(".before").textContent = before;
    row.querySelector(".after").textContent = used ? after : `${after} Not used`;
    row.classList.toggle("unused", !used);
    row.classList.toggle("unfilled", mistake?.text === "");
    row.children[1]?.remove();
    for (const cell of cellsIn(row)) {
      cell.ariaInvalid = String(cell.dataset.column === mistake?.column);
      cell.removeAttribute("aria-describedby");
    }
    if (!mistake?.text) return;
    const said = element("p", { className: "mistake", id: `mistake-of-take-${index}` }, mistake.text);
    row.append(element("tr", {}, element("td"), element("td", { colSpan: row.firstChild.childNodes.length - 1 }, said)));
    cellOf(row, mistake.column).setAttribute("aria-describedby", said.id);
  });
  // A mistake far down a long table must be seen, but the table holds still while the reader works in it.
  const table = byId("takes");
  const wrong = table.querySelector("tbody:has(.mistake)");
  if (wrong && !table.contains(document.activeElement)) {
    table.scrollTop += wrong.getBoundingClientRect().top - table.getBoundingClientRect().top - table.clientHeight / 3;
  }
}

/** In one long file a new take starts where the last one ended. */
function addTake() {
  const last = takeRows().at(-1);
  const row = takeRow([cellOf(last, "file")?.value ?? recordings[0] ?? ""]);
  cellOf(row, "start").value = cellOf(last, "end")?.value ?? "";
  byId("takes").firstElementChild.append(row);
  numberTakes();
  return row;
}

actions.addTake = () => {
  cellOf(addTake(), "bearing").focus();
  sendTakes();
};

actions.removeTake = (_, button) => {
  const row = button.closest("tbody");
  const next = row.nextElementSibling?.querySelector("button") ?? byId("add-take");
  row.remove();
  numberTakes();
  next.focus();
  sendTakes();
};

/** The example's settings go with its takes. A reader's own stay, since they describe the array. */
actions.setTakes = (changes) => changeWithTakes({ ...(values.example && page.start), ...JSON.parse(changes) });

const takeCell = (target) => (target.matches?.("#takes [data-column]") ? target : null);

document.addEventListener("change", ({ target }) => takeCell(target) && sendTakes());

// Enter goes down a column, as in a spreadsheet.
document.addEventListener("keydown", ({ key, target }) => {
  if (key !== "Enter" || !(takeCell(target) instanceof HTMLInputElement)) return;
  const below = cellOf(takeCell(target).closest("tbody").nextElementSibling, takeCell(target).dataset.column);
  below?.focus();
  below?.select();
});

// So does a block of cells that is pasted from one. It adds rows where it needs them.
document.addEventListener("paste", (event) => {
  const first = takeCell(event.target);
  const text = event.clipboardData.getData("text").replace(/\r?\n$/, "");
  if (!(first instanceof HTMLInputElement) || !/[\t\n]/.test(text)) return;
  event.preventDefault();
  const top = takeRows().indexOf(first.closest("tbody"));
  const left = cellsIn(first.closest("tbody")).indexOf(first);
  const lines = text.split(/\r?\n/).slice(0, Number(byId("takes").dataset.most) - top);
  lines.forEach((line, down) => {
    const cells = cellsIn(takeRows()[top + down] ?? addTake()).slice(left);
    line.split("\t").slice(0, cells.length).forEach((typed, across) => (cells[across].value = typed));
  });
  sendTakes();
});

dash_clientside.takes = {
  arrive(opened) {
    recordings = [];
    calibratedFiles = null;
    if (byId("takes")) drawTakes(opened.values.rows);
    return dash_clientside.no_update;
  },
};
