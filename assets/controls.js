// Keeps the controls in step with pcdoa.values, the one true state of a page. They are the browser's own inputs:
// dcc.Slider answers some 15 ms later, and dcc.Checklist nests controls in a way that screen readers trip on.
(() => {
  const TYPING = 700; // milliseconds of rest before typed text counts
  const spec = (key) => pcdoa.boot.specs[key];
  const field = (key) => pcdoa.byId(`control-${key}`);
  const shows = {};

  // A logarithmic slider's position is an index into its stops.
  const position = (key) => {
    const { stops } = spec(key);
    const value = pcdoa.values[key];
    if (!stops) return value;
    return stops.reduce((best, stop, i) => (Math.abs(stop - value) < Math.abs(stops[best] - value) ? i : best), 0);
  };

  const input = (properties) => Object.assign(document.createElement("input"), { autocomplete: "off" }, properties);

  const typed = (key, text) => {
    const { low, high, whole, title } = spec(key);
    const number = text.trim() ? Number(text.replace(",", ".").replace("−", "-")) : NaN;
    if (number >= low && number <= high && (!whole || Number.isInteger(number))) return pcdoa.set({ [key]: number });
    pcdoa.say(`${title} must be a ${whole ? "whole " : ""}number from ${low} to ${high}.`);
    shows[key](pcdoa.values[key]);
  };

  // Each kind fills in its control, and returns the function that shows a value in it.
  const KINDS = {
    slider(control, key) {
      const { low, high, step, stops, title, unit } = spec(key);
      const scale = stops ? { min: 0, max: stops.length - 1, step: 1 } : { min: low, max: high, step };
      const slider = input({ type: "range", role: "slider", ariaLabel: title, ...scale });
      const box = input({ type: "text", ariaLabel: `${title}, as a number` });
      slider.oninput = () => pcdoa.set({ [key]: stops?.[slider.value] ?? slider.valueAsNumber });
      box.onchange = () => typed(key, box.value);
      control.querySelector(".inputs").append(slider, box);
      return (value) => {
        [slider.value, box.value] = [position(key), value];
        slider.setAttribute("aria-valuetext", `${value} ${unit}`.trim());
      };
    },
    menu(control, key) {
      const menu = control.querySelector("select");
      menu.onchange = () => pcdoa.set({ [key]: menu.value });
      return (value) => {
        menu.value = value;
        if (menu.selectedIndex < 0) menu.selectedIndex = 0;
      };
    },
    checks(control, key) {
      const boxes = [...control.querySelectorAll("label")].map((label) => {
        label.prepend(input({ type: "checkbox", value: label.dataset.value }));
        return label.firstChild;
      });
      control.onchange = () => pcdoa.set({ [key]: boxes.flatMap((box) => (box.checked ? [box.value] : [])).join(",") });
      return (value) => boxes.forEach((box) => (box.checked = value.split(",").includes(box.value)));
    },
    text(control, key) {
      const place = control.querySelector(".inputs");
      const box = place.appendChild(input({ type: "text", placeholder: place.dataset.example }));
      let timer = null;
      box.onchange = () => (clearTimeout(timer), pcdoa.set({ [key]: box.value }));
      box.oninput = () => (clearTimeout(timer), (timer = setTimeout(box.onchange, TYPING)));
      return (value) => box.value !== value && (box.value = value);
    },
  };

  pcdoa.startControls = () => {
    for (const control of document.querySelectorAll(".control")) {
      const { key, kind } = control.dataset;
      shows[key] = KINDS[kind](control, key);
      shows[key](pcdoa.values[key]);
      for (const element of control.querySelectorAll("input:not([type=checkbox]), select, [role=group]")) {
        element.ariaLabel ??= control.querySelector(".label").textContent;
        element.setAttribute("aria-describedby", `help-${key}`);
      }
    }
  };

  // Changes values without asking the server.
  pcdoa.assign = (changes) => {
    const keys = Object.keys(changes).filter((key) => changes[key] !== pcdoa.values[key]);
    Object.assign(pcdoa.values, changes);
    for (const key of keys) shows[key]?.(pcdoa.values[key]);
    return keys.length > 0;
  };

  pcdoa.set = (changes) => (pcdoa.assign(changes) ? pcdoa.changed() : undefined);

  // Draws the eye to one control, and unfolds it if it is folded away.
  pcdoa.highlight = (key) => {
    document.querySelector(".control.asked")?.classList.remove("asked");
    field(key)?.classList.add("asked");
    field(key)?.closest("details")?.setAttribute("open", "");
    // Not while the reader is typing in another.
    if (!document.activeElement.matches("input[type=text]")) field(key)?.querySelector("input, select").focus();
  };

  pcdoa.actions.newNoise = () => pcdoa.set({ seed: (pcdoa.values.seed + 1) % (spec("seed").high + 1) });
  pcdoa.actions.reset = () => {
    pcdoa.stopPlaying();
    pcdoa.set({ ...pcdoa.boot.defaults, ...pcdoa.boot.lesson?.values });
  };
})();
