// Copying and saving: the link, the code, and each plot as SVG, PNG or CSV.

async function copy(text, button) {
  try {
    await navigator.clipboard.writeText(text);
  } catch {
    // A classroom server on plain HTTP has no clipboard interface, and there dcc.Clipboard shows nothing.
    const area = Object.assign(document.body.appendChild(document.createElement("textarea")), { value: text });
    area.select();
    document.execCommand("copy");
    area.remove();
    button.focus();
  }
  button.classList.add("copied");
  setTimeout(() => button.classList.remove("copied"), 1500);
}

actions.copyLink = (_, button) => (keepAddress(), copy(location.href, button));
actions.copyCode = (_, button) => copy(byId("snippet").textContent, button);

actions.savePlot = (id, button) => {
  const { data, layout } = propsOf(id).figure;
  const [name, format] = [`pcdoa-${id}`, button.textContent.toLowerCase()];
  if (format === "csv") return setProps("plot-to-save", { data: { name, figure: { data, layout }, at: Date.now() } });
  const { data: source, ...origin } = layout.meta?.origin ?? {};
  const facts = Object.entries(origin).map(([key, value]) => `${key.replace("scene_", "")}=${value}`.replaceAll("<", "&lt;"));
  const rows = facts.filter((fact) => !fact.endsWith("=")).join(" ").match(/.{1,150}(\s|$)/g) ?? [];
  const title = {
    text: button.closest(".plot").querySelector("h2").textContent + (source === "simulated" ? " (simulated)" : ""),
    subtitle: { text: rows.join("<br>"), font: { size: 10 } },
    y: 0.95,
  };
  const legend = { ...layout.legend, xref: "paper", yref: "paper", yanchor: "bottom" };
  const figure = { data, layout: { ...layout, title, legend, margin: { ...layout.margin, t: 130 } } };
  Plotly.downloadImage(figure, { format, filename: name, width: 900, height: 600, scale: format === "png" ? 2 : 1 });
};
