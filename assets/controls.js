// Keeps sliders, boxes and menus in step with pcdoa.values, the one true state of a page.
(() => {
  const spec = (key) => pcdoa.boot.specs[key];
  const field = (key) => pcdoa.byId(`control-${key}`);
  const keyOf = (element) => element.closest(".control").dataset.key;

  // A logarithmic slider's position is an index into its stops.
  const position = (key) => {
    const { stops } = spec(key);
    const value = pcdoa.values[key];
    if (!stops) return value;
    return stops.reduce((best, stop, i) => (Math.abs(stop - value) < Math.abs(stops[best] - value) ? i : best), 0);
  };

  const show = (key) => {
    const value = pcdoa.values[key];
    const control = field(key);
    if (control?.matches(".slider")) {
      const [slider, box] = control.querySelectorAll("input");
      [slider.value, box.value] = [position(key), value];
      slider.setAttribute("aria-valuetext", `${value} ${spec(key).unit}`.trim());
    } else if (control?.matches(".menu")) control.querySelector("select").value = value;
    else if (control) pcdoa.setProps({ control: key }, { value: control.matches(".checks") ? value.split(",").filter(Boolean) : value });
  };

  // Changes values without asking the server.
  pcdoa.assign = (changes) => {
    const keys = Object.keys(changes).filter((key) => changes[key] !== pcdoa.values[key]);
    Object.assign(pcdoa.values, changes);
    keys.forEach(show);
    return keys.length > 0;
  };

  pcdoa.set = (changes) => (pcdoa.assign(changes) ? pcdoa.changed() : undefined);

  const typed = (key, text) => {
    const { low, high, whole, title } = spec(key);
    const number = text.trim() ? Number(text.replace(",", ".").replace("−", "-")) : NaN;
    if (number >= low && number <= high && (!whole || Number.isInteger(number))) return pcdoa.set({ [key]: number });
    pcdoa.say(`${title} must be a ${whole ? "whole " : ""}number from ${low} to ${high}.`);
    show(key);
  };

  // Sliders are the browser's own, which answer a key or a finger some 15 ms sooner than dcc.Slider.
  const addSlider = (control) => {
    const key = keyOf(control);
    const { low, high, step, stops, title } = spec(key);
    const input = (properties) => Object.assign(document.createElement("input"), properties);
    const scale = stops ? { min: 0, max: stops.length - 1, step: 1 } : { min: low, max: high, step };
    const slider = input({ type: "range", role: "slider", ariaLabel: title, ...scale });
    const box = input({ type: "text", ariaLabel: `${title}, as a number`, autocomplete: "off" });
    slider.oninput = () => pcdoa.set({ [key]: stops?.[slider.value] ?? slider.valueAsNumber });
    box.onchange = () => typed(key, box.value);
    control.querySelector(".inputs").append(slider, box);
    show(key);
  };

  pcdoa.startControls = () => {
    document.querySelectorAll(".control.slider").forEach(addSlider);
    for (const menu of document.querySelectorAll(".control select")) {
      menu.onchange = () => pcdoa.set({ [keyOf(menu)]: menu.value });
      show(keyOf(menu));
    }
    for (const element of document.querySelectorAll(".control :is(input:not([type=checkbox]), select, [role=listbox])")) {
      element.ariaLabel ??= pcdoa.byId(`label-${keyOf(element)}`).textContent;
      element.setAttribute("aria-describedby", `help-${keyOf(element)}`);
    }
  };

  // Dash's checklists and text fields report here. They already show what they report.
  pcdoa.callbacks.changed = () => {
    for (const { prop_id, value } of pcdoa.boot ? dash_clientside.callback_context.triggered : []) {
      const key = JSON.parse(prop_id.slice(0, prop_id.lastIndexOf("."))).control;
      const text = Array.isArray(value) ? value.join(",") : (value ?? "");
      if (text === pcdoa.values[key]) continue;
      pcdoa.values[key] = text;
      pcdoa.changed();
    }
  };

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
