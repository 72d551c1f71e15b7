// What a click and a double-click do in a plot.

const DOUBLE_CLICK_MILLISECONDS = 400;
let lastDoubleClick = 0;

// Plotly would return to the first figure that it drew. The axes of the present one are in its meta: see style.py.
function restoreAxes(plot) {
  lastDoubleClick = Date.now();
  const changes = {};
  for (const name of Object.keys(plot.layout).filter((name) => /^[xy]axis\d*$/.test(name))) {
    const range = plot.layout.meta?.ranges?.[name];
    Object.assign(changes, range ? { [`${name}.range`]: [...range] } : { [`${name}.autorange`]: true });
  }
  Plotly.relayout(plot, changes);
}

const watched = new WeakSet();
document.addEventListener("pointerdown", ({ target }) => {
  const plot = /** @type {any} */ (target).closest(".js-plotly-plot");
  if (!plot || watched.has(plot)) return;
  watched.add(plot);
  plot.on("plotly_doubleclick", () => restoreAxes(plot));
}, true);

dash_clientside.plots = {
  /** A click on the map opens its cell, unless it turns out to be half of a double-click. */
  chooseCell(click) {
    const since = Date.now() - DOUBLE_CLICK_MILLISECONDS;
    pause(DOUBLE_CLICK_MILLISECONDS).then(() => lastDoubleClick < since && setProps("chosen-cell", { data: click }));
  },
};
