// Puts the server's answer on the page. Going through Dash's store would double the time of a slider step.
(() => {
  const REST = 200; // milliseconds
  const shown = new Map(); // each element's latest content, as JSON
  const due = new Set();
  const unseen = new Set();
  let resting = null;

  // Builds Dash's html components from their JSON. Strings only ever become text.
  const nodes = (content) => {
    if (content === null || content === undefined) return [];
    if (Array.isArray(content)) return content.flatMap(nodes);
    if (typeof content !== "object") return [String(content)];
    const { children, className = "", style, ...attributes } = content.props;
    const element = Object.assign(document.createElement(content.type), { className });
    Object.assign(element.style, style);
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
    element.append(...nodes(children));
    return [element];
  };

  // A plot's content is a figure, a sentence to show instead, or null to hide its card.
  const put = (id) => {
    const content = JSON.parse(shown.get(id));
    const card = pcdoa.byId(`card-${id}`);
    if (!card) return pcdoa.byId(id).replaceChildren(...nodes(content));
    card.hidden = content === null;
    card.classList.remove("waiting");
    card.classList.toggle("empty", typeof content === "string");
    card.querySelector(".instead").textContent = typeof content === "string" ? content : "";
    if (content?.data) pcdoa.drawPlot(card, content);
  };

  // A plot that is out of sight waits until it scrolls into view or the slider rests.
  const flush = (everything) => {
    for (const id of due) if (everything || !unseen.has(id)) due.delete(id), put(id);
  };
  const watcher = new IntersectionObserver((entries) => {
    for (const { target, isIntersecting } of entries) unseen[isIntersecting ? "delete" : "add"](target.id);
    flush(false);
  });

  pcdoa.paint = (json) => {
    for (const [id, content] of Object.entries(JSON.parse(json))) {
      const card = pcdoa.byId(`card-${id}`);
      card?.classList.remove("stale");
      if (card) watcher.observe(pcdoa.byId(id));
      if (card?.hidden) unseen.delete(id);
      const text = JSON.stringify(content);
      if (shown.get(id) !== text) due.add(id);
      shown.set(id, text);
    }
    flush(false);
    pcdoa.whenResting();
  };

  pcdoa.inSight = (id) => !unseen.has(id);

  pcdoa.whenResting = () => {
    clearTimeout(resting);
    resting = setTimeout(flush, REST, true);
  };

  pcdoa.repaint = () => {
    for (const id of shown.keys()) put(id);
  };
})();
