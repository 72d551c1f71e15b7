// The forms of pcdoa/web/forms.py: their pictures follow what is typed, and their buttons turn them into settings.

const MOST_DRAWN = 16; // sensors
const typedIn = (form, name) => form.querySelector(`input#form-${name}, #form-${name} input`)?.value.trim() ?? "";
const pickedIn = (form) => typedIn(form, "pick").split(/[\s,;]+/).filter(Boolean);
const senseOf = (form) => form.querySelector("[data-action=setSense][aria-pressed=true]").dataset.argument;

// Only numbers go into this markup, and never what was typed.
const sketchText = (x, y, text) => `<text x="${x}" y="${y}">${text}</text>`;
const sketchSensor = (x, y, number, size) =>
  `<circle cx="${x}" cy="${y}" r="${size}" class="${number ? "sensor" : "sensor first"}"/>` +
  (size > 6 ? `<text x="${x}" y="${y}" class="${number ? "" : "first"}">${number}</text>` : "");

function lineSketch(form) {
  const count = Math.min(Math.max(Number(form.dataset.sensors) || 4, 2), MOST_DRAWN);
  const step = Math.min(100 / (count - 1), 30);
  const place = (number) => (number - (count - 1) / 2) * step;
  const sensors = Array.from({ length: count }, (_, number) => sketchSensor(place(number), 18, number, Math.min(step / 2.1, 8)));
  return [
    `A line of sensors. Bearings are positive towards the last channel.`,
    `<path d="M0 8V-36M0 8L30-26M${place(0)} 18H${place(count - 1)}"/><path class="measure" d="M${place(0)} 30v5H${place(1)}v-5"/>` +
      `${sketchText(0, -45, "0°")}${sketchText(38, -34, "+")}${sketchText(Math.max(place(0.5), -38), 45, "spacing")}${sensors.join("")}`,
  ];
}

function ringSketch(form) {
  const count = Math.min(Math.abs(Math.round(Number(typedIn(form, "count")))) || 0, 4 * MOST_DRAWN);
  const first = Number.parseFloat(typedIn(form, "first").replace("−", "-")) || 0;
  const step = (senseOf(form) ? -360 : 360) / count;
  const sensors = Array.from({ length: count }, (_, number) => {
    const bearing = ((first + number * step) * Math.PI) / 180;
    return sketchSensor(32 * Math.sin(bearing), 4 - 32 * Math.cos(bearing), number, Math.min(90 / count, 8));
  });
  return [
    `A ring of ${count} sensors, ${senseOf(form) ? "anticlockwise" : "clockwise"} from ${first}°.`,
    `<path d="M0 4V-41M0 4H43"/><circle cy="4" r="32"/>${sketchText(0, -48, "0°")}${sketchText(53, 4, "90°")}${sensors.join("")}`,
  ];
}

const entriesOf = (text) => String(text ?? "").replace(/\s*:\s*/g, ":").split(/[\s,;]+/).filter(Boolean);

/** The sources that were named belong to the beacons as they were, so another number of beacons drops them. */
function beaconConsequences(changes) {
  const named = entriesOf(values.beacon_source).length;
  return named && "beacon" in changes && entriesOf(changes.beacon).length !== named ? { beacon_source: "" } : {};
}

/** The beacons so far, with this form's in place of any that was given for the same source. */
function withABeacon(form) {
  const typed = typedIn(form, form.dataset.box).replace(",", ".").replaceAll(" ", "");
  if (!typed) return {};
  const sources = entriesOf(values.beacon_source);
  const before = entriesOf(values.beacon).map((direction, index) => ({ direction, source: sources[index] ?? "0" }));
  const isReplaced = ({ direction, source }) => direction === typed || (source !== "0" && source === form.dataset.source);
  const all = [...before.filter((one) => !isReplaced(one)), { direction: typed, source: form.dataset.source }];
  const named = all.some(({ source }) => source !== "0");
  return { beacon: all.map(({ direction }) => direction).join(","), beacon_source: named ? all.map(({ source }) => source).join(",") : "" };
}

/** For each kind of form: its picture, as a description and its markup, and the settings that it stands for. */
const FORMS = {
  line: {
    sketch: lineSketch,
    settings: (form) => ({ spacing: withUnit(form.dataset.unit)(typedIn(form, "spacing")), sensors: "" }),
  },
  ring: {
    sketch: ringSketch,
    settings(form) {
      const parts = ["ring", senseOf(form) + typedIn(form, "count"), typedIn(form, "radius"), typedIn(form, "first") || "0"];
      return { sensors: parts.join(":").replace(/:0$/, ""), spacing: "" };
    },
  },
  pick: { settings: (form) => ({ pick: typedIn(form, "pick") }) },
  beacon: { settings: withABeacon },
};

function drawForms() {
  for (const form of document.querySelectorAll("[data-form]")) {
    const picked = pickedIn(form);
    for (const toggle of form.querySelectorAll("[data-action=toggleChannel]")) {
      toggle.setAttribute("aria-pressed", String(picked.includes(toggle.getAttribute("data-argument"))));
    }
    const place = form.querySelector(".sketch");
    if (!place) continue;
    const [description, markup] = FORMS[form.getAttribute("data-form")].sketch(form);
    if (place.getAttribute("data-drawn") === markup) continue;
    place.setAttribute("data-drawn", markup);
    place.innerHTML = `<svg viewBox="-62 -56 126 110" role="img" aria-label="${description}">${markup}</svg>`;
  }
}

const formOf = (element) => element.closest("[data-form]");

actions.sendForm = (_, button) => change(FORMS[formOf(button).dataset.form].settings(formOf(button)));

actions.setSense = (_, button) => {
  for (const one of button.parentElement.children) one.setAttribute("aria-pressed", String(one === button));
  drawForms();
};

actions.toggleChannel = (channel, button) => {
  const picked = pickedIn(formOf(button));
  const now = picked.includes(channel) ? picked.filter((one) => one !== channel) : [...picked, channel];
  formOf(button).querySelector("input").value = now.join(","); // at once, for a click that follows before Dash has drawn
  setProps("form-pick", { value: now.join(",") });
  drawForms();
};

document.addEventListener("input", ({ target }) => formOf(target) && drawForms());
document.addEventListener("keydown", ({ key, target }) => {
  if (key === "Enter" && target instanceof HTMLInputElement && formOf(target)) actions.sendForm("", target);
});
