// Puts the server's answer on the page, in the reader's theme.
(() => {
  const shown = new Map(); // each element's last content, as JSON

  const template = () => {
    const style = getComputedStyle(document.documentElement);
    const [ink, grid, paper] = ["--ink", "--grid", "--card"].map((name) => style.getPropertyValue(name).trim());
    const axis = { gridcolor: grid, linecolor: grid, zeroline: false, title: { standoff: 6 } };
    const size = pcdoa.modes.projector ? 18 : 12.5;
    return {
      layout: {
        font: { family: getComputedStyle(document.body).fontFamily, size, color: ink },
        paper_bgcolor: paper,
        plot_bgcolor: paper,
        xaxis: axis,
        yaxis: axis,
        hoverlabel: { namelength: -1 },
      },
    };
  };
  let theme = null;

  const themed = ({ data, layout }) => {
    layout.template = theme ??= template();
    if (pcdoa.modes.projector) {
      layout.margin = { ...layout.margin, l: 80, b: 62 };
      for (const trace of data) if (trace.line?.width) trace.line.width *= 1.6;
    }
    if (matchMedia("(max-width: 760px)").matches) {
      layout.dragmode = false; // a finger must scroll the page
      layout.legend = { orientation: "h", x: 0, y: 1.01, yanchor: "bottom", font: { size: 11 }, tracegroupgap: 0 };
    }
    return { data, layout };
  };

  // A plot's content is a figure, a sentence to show instead, or null to hide its card.
  const put = (id, content) => {
    const card = pcdoa.byId(`card-${id}`);
    if (!card) {
      if (id === "snippet") pcdoa.byId(id)?.replaceChildren(content);
      else if (pcdoa.byId(id)) pcdoa.setProps(id, { children: content });
      return;
    }
    card.hidden = content === null;
    card.querySelector(".instead").textContent = typeof content === "string" ? content : "";
    card.classList.toggle("empty", typeof content === "string");
    if (content?.data) pcdoa.setProps(id, { figure: themed(content) });
  };

  pcdoa.paint = (json) => {
    for (const [id, content] of Object.entries(JSON.parse(json))) {
      pcdoa.byId(`card-${id}`)?.classList.remove("waiting", "stale");
      const text = JSON.stringify(content);
      if (shown.get(id) !== text) put(id, content);
      shown.set(id, text);
    }
  };

  pcdoa.repaint = () => {
    theme = null;
    for (const [id, text] of shown) if (pcdoa.byId(`card-${id}`)) put(id, JSON.parse(text));
  };
})();
