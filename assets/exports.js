// Copying and saving: the link, the code, and each plot as SVG, PNG or CSV.
(() => {
  pcdoa.save = (name, content) => {
    const link = Object.assign(document.createElement("a"), { download: name, href: URL.createObjectURL(new Blob([content])) });
    link.click();
    setTimeout(() => URL.revokeObjectURL(link.href), 60000);
  };

  const copy = async (text, button) => {
    try {
      await navigator.clipboard.writeText(text);
    } catch {
      // A classroom server on plain HTTP has no clipboard interface.
      const area = Object.assign(document.body.appendChild(document.createElement("textarea")), { value: text });
      area.select();
      document.execCommand("copy");
      area.remove();
      button.focus();
    }
    button.dataset.label ??= button.textContent;
    button.textContent = "Copied";
    setTimeout(() => (button.textContent = button.dataset.label), 1500);
  };
  pcdoa.actions.copyLink = async (_, button) => (await pcdoa.keepAddress(), copy(location.href, button));
  pcdoa.actions.copyCode = (_, button) => copy(pcdoa.byId("snippet").textContent, button);

  const cell = (value) => {
    if (typeof value === "number") return Number.isNaN(value) ? "" : +value.toPrecision(8);
    return `"${String(value ?? "").replace(/^[=+\-@]/, "'$&").replaceAll('"', '""')}"`;
  };

  const table = (plot, origin) => {
    const [x, y] = ["xaxis", "yaxis"].map((axis) => plot.layout[axis].title.text || "Row");
    const rows = plot._fullData.flatMap((trace) => {
      if (!trace.z) return Array.from(trace.x ?? [], (at, i) => [trace.name, at, trace.y[i], NaN]);
      // The map's x and y are its cells' edges, and its custom data their centres.
      const place = (i, j) => trace.customdata?.[j][i] ?? [trace.x[i], trace.y[j]];
      return trace.z.flatMap((row, j) => Array.from(row, (value, i) => [trace.name, ...place(i, j), value ?? NaN]));
    });
    const points = rows.filter((row) => Number.isFinite(row[1]) && Number.isFinite(row[2]));
    const lines = [["data", "series", x, y, "value", "format_version"], ...points.map((row) => [origin, ...row, 1])];
    return `\ufeff${lines.map((line) => line.map(cell).join(",")).join("\n")}\n`;
  };

  pcdoa.actions.savePlot = async (kind, button) => {
    const card = button.closest(".plot");
    const plot = card.querySelector(".js-plotly-plot");
    const simulated = !pcdoa.boot.fileDefaults || !!document.querySelector("#origin .tag");
    const name = `pcdoa-${pcdoa.boot.page}-${card.id.slice("card-".length)}`;
    if (kind === "CSV") return pcdoa.save(`${name}.csv`, table(plot, simulated ? "simulated" : "from file"));
    const title = { text: card.querySelector("h2").textContent + (simulated ? " (simulated)" : ""), y: 0.98, yanchor: "top" };
    const showlegend = card.querySelector(".legend-keys").hasChildNodes();
    const layout = { ...plot.layout, title, showlegend, margin: { ...plot.layout.margin, t: 50, autoexpand: true } };
    const format = kind.toLowerCase();
    const size = { width: 900, height: 540, scale: format === "png" ? 2 : 1 };
    const image = await Plotly.toImage({ data: plot.data, layout }, { format, imageDataOnly: true, ...size });
    pcdoa.save(`${name}.${format}`, format === "svg" ? image : pcdoa.decoded(image));
  };

  pcdoa.decoded = (base64) => Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0));
})();
