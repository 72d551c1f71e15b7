// What a click and a double-click do in a plot.

const DOUBLE_CLICK_MILLISECONDS = 450;
let doubled = false; // whether the last press was a double-click's second

// Plotly would return to the first figure that it drew. The axes of the present one are in its meta: see style.py.
function restoreAxes(plot) {
  const changes = {};
  for (const name of Object.keys(plot.layout).filter((name) => /^[xy]axis\d*$/.test(name))) {
    const range = plot.layout.meta?.ranges?.[name];
    Object.assign(changes, range ? { [`${name}.range`]: [...range] } : { [`${name}.autorange`]: true });
  }
  Plotly.relayout(plot, changes);
}

// The browser's own count of clicks holds on a busy machine, where Plotly's clock does not.
document.addEventListener("mousedown", ({ target, detail }) => {
  const area = /** @type {Element} */ (target).closest(".js-plotly-plot .draglayer");
  doubled = detail > 1;
  if (area && doubled) restoreAxes(area.closest(".js-plotly-plot"));
}, true);

dash_clientside.plots = {
  /** A click on the map opens its cell, unless it turns out to be half of a double-click. */
  chooseCell(click) {
    pause(DOUBLE_CLICK_MILLISECONDS).then(() => doubled || setProps("chosen-cell", { data: click }));
  },
};
