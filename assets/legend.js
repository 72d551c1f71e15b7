// A plot's legend as buttons: they wrap, work by keyboard, and cost far less to redraw than Plotly's own.
(() => {
  const DASHES = { dash: "5 3", dot: "2 2", dashdot: "6 2 2 2", longdash: "9 3" };
  const flipped = new Set(); // the entries that the reader has toggled

  const mark = ({ mode, line = {}, marker = {} }) => {
    const colour = line.color ?? marker.color;
    const shape =
      mode === "markers"
        ? `<circle cx="11" cy="6" r="4" stroke="${colour}" fill="${marker.symbol.endsWith("open") ? "none" : colour}"/>`
        : `<path d="M0 6h22" stroke="${colour}" stroke-width="2.5" stroke-dasharray="${DASHES[line.dash] ?? "none"}"/>`;
    return `<svg viewBox="0 0 22 12" aria-hidden="true">${shape}</svg>`;
  };

  // Draws the legend of a card, and hides the traces that are switched off.
  pcdoa.legend = (card, { data, layout }) => {
    const key = (trace) => `${card.id} ${trace.legendgroup ?? trace.name}`;
    for (const trace of data) trace.visible = (trace.visible !== "legendonly") !== flipped.has(key(trace));
    const entries = layout.showlegend === false ? [] : data.filter((trace) => trace.mode && trace.showlegend !== false);
    const box = card.querySelector(".legend-keys");
    const signature = entries.map((trace) => trace.name + trace.visible).join();
    if (box.dataset.shows === signature) return;
    box.dataset.shows = signature;
    const focused = box.contains(document.activeElement) && document.activeElement.dataset.argument;
    box.replaceChildren();
    for (const trace of entries) {
      const button = box.appendChild(Object.assign(document.createElement("button"), { innerHTML: mark(trace) }));
      button.append(trace.name);
      button.setAttribute("aria-pressed", trace.visible);
      Object.assign(button.dataset, { action: "flip", argument: key(trace) });
      if (key(trace) === focused) button.focus();
    }
  };

  pcdoa.actions.flip = (key) => {
    if (!flipped.delete(key)) flipped.add(key);
    pcdoa.repaint();
  };
})();
