// Keeps sliders, boxes and menus in step with pcdoa.values, the one true state of a page.
(() => {
  const spec = (key) => pcdoa.boot.specs[key] ?? { many: key === "compare" };
  const field = (key) => pcdoa.byId(`control-${key}`);

  // A logarithmic slider's position is an index into its stops.
  const position = (key) => {
    const { stops } = spec(key);
    const value = pcdoa.values[key];
    if (!stops) return value;
    return stops.reduce((best, stop, i) => (Math.abs(stop - value) < Math.abs(stops[best] - value) ? i : best), 0);
  };

  const describe = (key) => {
    const handle = field(key)?.querySelector("[role=slider]");
    handle?.setAttribute("aria-valuetext", `${pcdoa.values[key]} ${spec(key).unit}`.trim());
  };

  const show = (key, except) => {
    const value = pcdoa.values[key];
    const menu = pcdoa.byId(`menu-${key}`);
    if (menu) menu.value = value;
    if (menu || !field(key)) return;
    const { slider, many } = spec(key);
    const shown = slider ? position(key) : many ? value.split(",").filter(Boolean) : value;
    if (except !== "control") pcdoa.setProps({ control: key }, { value: shown });
    if (slider) pcdoa.setProps({ box: key }, { value: String(value) });
    describe(key);
  };

  // Changes values without asking the server; `except` names the part that already shows them.
  pcdoa.assign = (changes, except) => {
    const keys = Object.keys(changes).filter((key) => changes[key] !== pcdoa.values[key]);
    Object.assign(pcdoa.values, changes);
    keys.forEach((key) => show(key, except));
    return keys.length > 0;
  };

  pcdoa.set = (changes, except) => (pcdoa.assign(changes, except) ? pcdoa.changed() : undefined);

  const typed = (key, text) => {
    const { low, high, whole, title } = spec(key);
    const number = text?.trim() ? Number(text.replace(",", ".").replace("−", "-")) : NaN;
    if (number === pcdoa.values[key]) return;
    if (number >= low && number <= high && (!whole || Number.isInteger(number))) return pcdoa.set({ [key]: number });
    pcdoa.say(`${title} must be a ${whole ? "whole " : ""}number from ${low} to ${high}.`);
    show(key);
  };

  pcdoa.callbacks.changed = () => {
    if (!pcdoa.boot) return;
    for (const { prop_id, value } of dash_clientside.callback_context.triggered) {
      if (!prop_id.startsWith("{")) continue;
      const { control: key, box } = JSON.parse(prop_id.slice(0, prop_id.lastIndexOf(".")));
      if (box) typed(box, value);
      else if (!spec(key).slider) pcdoa.set({ [key]: Array.isArray(value) ? value.join(",") : (value ?? "") }, "control");
      else if (value !== position(key)) pcdoa.set({ [key]: spec(key).stops?.[value] ?? +value.toPrecision(10) }, "control");
    }
  };

  document.addEventListener("change", ({ target }) => {
    if (target.matches(".control select")) pcdoa.set({ [target.closest(".control").dataset.key]: target.value });
  });

  // Dash's inputs have no accessible name until they are given one, and some arrive late.
  pcdoa.nameControls = () => {
    const unnamed = ":is([role=slider], input:not([type=checkbox]), select, [role=listbox]):not([aria-describedby])";
    for (const element of document.querySelectorAll(`.control ${unnamed}`)) {
      const { key } = element.closest(".control").dataset;
      element.setAttribute("aria-label", spec(key).title ?? pcdoa.byId(`label-${key}`).textContent);
      element.setAttribute("aria-describedby", `help-${key}`);
      describe(key);
    }
    document.querySelector("#upload input")?.setAttribute("aria-label", "File to analyse");
  };

  // Steps a slider towards a value, one step for each picture painted. Any later call takes over.
  let playing = null;
  pcdoa.glide = async (key, target, steps) => {
    const run = (playing = { key });
    const { stops, step } = spec(key);
    const start = pcdoa.values[key];
    const count = Math.round(Math.abs(target - start) / step);
    const path = stops
      ? stops.filter((stop) => (stop - start) * (target - stop) > 0).sort((a, b) => (a - b) * (target - start))
      : Array.from({ length: count }, (_, i) => +(start + Math.sign(target - start) * step * (i + 1)).toFixed(6));
    const every = Math.ceil(path.length / steps);
    let last = start;
    for (const value of [...path.filter((_, i) => (i + 1) % every === 0), target]) {
      if (playing !== run || pcdoa.values[key] !== last) break;
      await Promise.all([pcdoa.set({ [key]: (last = value) }), pcdoa.pause(200)]);
    }
    if (playing === run) playing = null;
  };

  pcdoa.actions.play = async (_, button) => {
    const { key } = button.closest(".control").dataset;
    if (playing?.key === key) return void (playing = null);
    const { low, high } = spec(key);
    if (pcdoa.values[key] >= high) pcdoa.set({ [key]: low });
    button.setAttribute("aria-pressed", true);
    await pcdoa.glide(key, high, 120);
    button.setAttribute("aria-pressed", playing?.key === key);
  };

  pcdoa.actions.newNoise = () => pcdoa.set({ seed: (pcdoa.values.seed + 1) % (spec("seed").high + 1) });
  pcdoa.actions.reset = () => {
    playing = null;
    pcdoa.set({ ...pcdoa.boot.defaults, ...pcdoa.boot.lesson?.values });
  };
})();
