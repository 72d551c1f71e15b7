// Keeps the controls, the stores `live` and `rest`, the address and the navigation in step.

const REST_MILLISECONDS = 250;
let page = /** @type {any} */ ({});
let values = {};
let resting;
let drawn = Promise.resolve();
const sendLive = throttled("live", "#verdict", 20);
const change = (changes) => setProps("change", { data: changes });

// JSON has no infinity, so an endless slider's last stop is null.
const size = (value) => Number(value ?? Infinity);

function nearestStop(stops, value) {
  const distances = stops.map((stop) => (size(stop) === size(value) ? 0 : Math.abs(Math.log(size(stop) / size(value)))));
  return distances.indexOf(Math.min(...distances));
}

// A length's unit is written out at once, so that no other setting can change it.
const withUnit = (unit) => (text) => String(text).replace(/(?<=[\d.])\s*$/, ` ${unit}`);

/** For each kind of control: the value that it stands for, and how it shows a value. */
const KINDS = {
  slider: {
    read: (position, { stops }) => (stops ? stops[position] : position),
    show: (value, { stops }) => (stops ? nearestStop(stops, value) : value),
  },
  box: { read: typedNumber, show: asText },
  many: { read: (chosen) => chosen.join(","), show: (value) => value.split(",").filter(Boolean) },
  menu: { read: String, show: String },
  text: { read: String, show: String },
  length: { read: withUnit("λ"), show: String },
  // A question's own boxes, for settings that have one in the panel too.
  ask: { read: String, show: String },
  askLength: { read: withUnit("λ"), show: String },
  askMetres: { read: withUnit("m"), show: String },
};

/** The changes, with those that follow from them. */
function withConsequences(changes) {
  if ("over" in changes) return { from: "", to: "", ...changes };
  return { ...planConsequences(changes), ...layoutConsequences(changes), ...beaconConsequences(changes), ...changes };
}

function query(keys, first = {}) {
  const pairs = keys.filter((key) => key in values).map((key) => [key, String(values[key] ?? "inf")]);
  const kept = pairs.filter(([key, value]) => value || page.start[key]);
  return `?${new URLSearchParams({ ...Object.fromEntries(kept), ...first })}`.replaceAll("%2C", ",");
}

function keepAddress() {
  const address = query(page.stated, page.lesson?.keys);
  const anchor = location.hash.startsWith("#?") ? "" : location.hash;
  const long = address.length > LONGEST_QUERY;
  if (!page.bare) history.replaceState(null, "", long ? `${location.pathname}#${address}` : address + anchor);
  const shared = page.stated.filter((key) => page.shared.includes(key));
  // Keys that are this page's own, such as its open file, wait for the reader's return.
  const own = query(page.stated.filter((key) => !page.shared.includes(key)));
  sessionStorage.setItem(location.pathname, page.bare ? "" : own.slice(1));
  for (const [path, options] of Object.entries(page.openings)) {
    const unset = Object.entries(options).filter(([key]) => !shared.includes(key));
    const parts = [!page.bare && query(shared, Object.fromEntries(unset)).slice(1), sessionStorage.getItem(path)];
    const className = path === location.pathname ? "current" : "";
    setProps({ link: path }, { href: `${path}?${parts.filter(Boolean).join("&")}`.replace(/\?$/, ""), className });
  }
}

const snapshot = () => ({ ...values, pinned: pinned?.values });

/** The latest values that the page could show. */
let lastShown = null;
const noteIfShown = () => void (byId("verdict")?.querySelector(".banner:not(.failed)") && !byId("verdict").querySelector("[data-dash-is-loading]") && (lastShown = { ...values }));

function rest() {
  setProps("rest", { data: snapshot() });
  keepAddress();
  restartStudy();
}

function send() {
  const sent = sendLive(snapshot());
  drawn = Promise.race([sent, pause(REST_MILLISECONDS)]);
  clearTimeout(resting);
  const { visit } = page;
  resting = setTimeout(() => sent.then(() => visit === page.visit && rest()), REST_MILLISECONDS);
}

function arrive(opened) {
  page = { ...opened };
  values = { ...opened.values };
  pinned = null;
  lastShown = null;
  clearTimeout(resting);
  showModes();
  keepAddress();
  byId(location.hash.slice(1))?.scrollIntoView();
  setTimeout(restartStudy);
  setTimeout(fillFolds);
  setTimeout(keepFocus);
}

// A link that led here has gone with its page, and would leave a keyboard or a screen reader at the very top.
let arrivals = 0;
function keepFocus() {
  const start = /** @type {HTMLElement} */ (document.querySelector("#lesson .question") ?? document.querySelector("main h1"));
  if (!arrivals++ || !start || document.activeElement.closest("header")) return;
  start.tabIndex = -1;
  start.focus({ preventScroll: true });
}

const showing = ({ kind, key }) => KINDS[kind].show(values[key], page.specs[key]);

function apply(changes) {
  const keys = Object.keys(changes).filter((key) => changes[key] !== values[key]);
  if (!keys.length) return false;
  noteIfShown();
  Object.assign(values, changes);
  Object.assign(page, { bare: false, stated: [...new Set([...page.stated, ...keys])] });
  fadeStudy(keys);
  send();
  return true;
}

dash_clientside.controls = {
  sync(_, changed, opened) {
    const { triggered, inputs_list: inputs } = dash_clientside.callback_context;
    const fired = triggered.map((one) => one.prop_id);
    const astray = () => inputs[0].filter(({ id, value }) => String(value) !== String(showing(id)));
    let notice = dash_clientside.no_update;
    if (opened.visit !== page.visit) arrive(opened);
    else {
      try {
        const changes = fired.includes("change.data") ? { ...changed } : {};
        for (const { id, value } of astray()) {
          if (fired.includes(`${dash_component_api.stringifyId(id)}.value`)) changes[id.key] = KINDS[id.kind].read(value ?? "", page.specs[id.key]);
        }
        if (apply(withConsequences(changes)) && byId("notice").textContent) notice = "";
      } catch (error) {
        notice = error.message;
      }
    }
    // The other controls catch up once the plots have, as every update costs Dash a pass over the page.
    const behind = astray();
    drawn.then(() => behind.forEach(({ id }) => setProps(id, { value: showing(id) })));
    for (const { id } of inputs[0].filter(({ id }) => id.kind === "box")) {
      document.querySelector(`#control-${id.key} [role=slider]`)?.setAttribute("aria-valuetext", showing(id));
    }
    for (const { id } of behind.filter(({ id }) => id.kind === "box")) {
      // A number need not wait, as it can be shown without Dash.
      /** @type {HTMLInputElement} */ (document.querySelector(`#control-${id.key} .dash-input-element`) ?? {}).value = showing(id);
    }
    return notice;
  },
};

actions.set = (changes) => change(JSON.parse(changes));

actions.reset = () => {
  stopPlaying();
  change({ ...page.start });
};

actions.undo = () => {
  stopPlaying();
  change({ ...(lastShown ?? page.start) });
};

/** The values whose curves stay as ghosts, and their study. */
let pinned = null;

actions.pin = (_, button) => {
  pinned = pinned ? null : { values: { ...values }, job: pinnedJob() };
  button?.setAttribute("aria-pressed", String(!!pinned));
  if (currentRun()) run.turn = ++turns; // an answer for the last pin must not go to this one
  send();
};
