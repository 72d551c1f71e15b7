// Draws a figure in its card, in the reader's theme.
(() => {
  const CONFIG = { displayModeBar: false, showSendToCloud: false, showTips: false, doubleClick: "reset" };
  const templates = {};

  const template = () => {
    const style = getComputedStyle(document.body);
    const [ink, grid, paper] = ["--ink", "--grid", "--card"].map((name) => style.getPropertyValue(name).trim());
    const axis = { gridcolor: grid, linecolor: grid, zeroline: false, ticklabelstandoff: 4, title: { standoff: 6 } };
    const font = { family: style.fontFamily, size: pcdoa.modes.projector ? 18 : 13, color: ink };
    return { layout: { font, paper_bgcolor: paper, plot_bgcolor: paper, xaxis: axis, yaxis: axis, hoverlabel: { namelength: -1 } } };
  };

  const resizing = new ResizeObserver((entries) => {
    for (const { target, contentRect } of entries) {
      const [width, height] = [contentRect.width, contentRect.height].map(Math.round);
      const { layout } = target;
      if (width && (layout.width !== width || layout.height !== height)) Plotly.relayout(target, { width, height });
    }
  });

  pcdoa.drawPlot = (card, figure) => {
    pcdoa.legend(card, figure);
    const plot = card.querySelector(".graph");
    const scale = pcdoa.modes.projector ? 1.45 : 1;
    const { l, r, b } = figure.layout.margin;
    for (const trace of figure.data) if (trace.line?.width) trace.line.width *= scale;
    const layout = {
      ...figure.layout,
      template: (templates[JSON.stringify(pcdoa.modes)] ??= template()),
      width: plot.clientWidth,
      height: plot.clientHeight,
      margin: { l: l * scale, r: r * scale, b: b * scale, t: 10, autoexpand: false }, // spares Plotly a second pass
      dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom", // a finger must scroll the page
      showlegend: false,
    };
    const first = !plot.layout;
    Plotly.react(plot, figure.data, layout, CONFIG);
    if (!first) return;
    resizing.observe(plot);
    plot.on("plotly_click", ({ points }) => pcdoa.openCell(points.find((point) => point.customdata)?.customdata));
  };
})();
