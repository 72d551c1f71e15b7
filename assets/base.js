// What the other scripts share. Dash loads them in the order of their names.

window.dash_clientside ??= {};

// A server refuses a very long address, so such a query is kept after a #, which is never sent. Dash needs it back.
const LONGEST_QUERY = 2000;
const restoreQuery = () => location.hash.startsWith("#?") && history.replaceState(null, "", location.hash.slice(1));
restoreQuery();
addEventListener("popstate", restoreQuery);

/** The clicks that need only the browser, under their button's data-action. */
const actions = /** @type {Record<string, (argument: string, button: HTMLElement) => unknown>} */ ({});
document.addEventListener("click", ({ target }) => {
  const button = /** @type {HTMLElement | null} */ (/** @type {Element} */ (target).closest("[data-action]"));
  if (button) actions[button.dataset.action](button.dataset.argument, button);
});

const byId = (id) => document.getElementById(id);
const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));
function propsOf(id) {
  try {
    return dash_component_api.getLayout(id).props;
  } catch {} // its page has been left
}
const setProps = (id, props) => propsOf(id) && dash_clientside.set_props(id, props);

// See late_fold in pcdoa/web/page.py. One may also stay open from the page before.
function fillFolds() {
  for (const fold of document.querySelectorAll("[data-late][open]")) {
    const id = fold.getAttribute("data-late");
    if (!propsOf(id) || propsOf(id).children) continue;
    setProps(id, { children: propsOf(`${id}-parts`).data });
    pause(0).then(() => change({})); // its controls hold the values with which the page opened
  }
}
document.addEventListener("toggle", fillFolds, true);

/** A writer to a store that waits while `outputs` are loading, and then sends only the latest. */
function throttled(store, outputs, leastGap) {
  let latest, sending;
  const send = async () => {
    while (latest) {
      const [data, visit] = latest;
      latest = null;
      if (visit === page.visit) setProps(store, { data });
      do await pause(leastGap);
      while (document.querySelector(`${outputs} [data-dash-is-loading]`));
    }
    sending = null;
  };
  return (data) => {
    latest = [data, page.visit];
    return (sending ??= send());
  };
}

// A study's requests are dropped once its values have changed, and the server then stops their work.
let studying = new AbortController();
function dropStudyRequests() {
  studying.abort();
  studying = new AbortController();
}

// Dash gives up on a callback whose worker was lost. Ours are all safe to repeat.
const fetchOnce = window.fetch;
const readWhole = async (one) => (one.status === 200 ? new Response(await one.blob(), one) : one); // or a drop could cut it
window.fetch = async (address, options) => {
  if (!String(address).includes("_dash-update-component")) return fetchOnce(address, options);
  const signal = String(options.body).includes('"study":"ask"') ? studying.signal : null;
  for (let attempt = 1; ; attempt++) {
    const response = await fetchOnce(address, { ...options, signal }).then(signal && readWhole).catch(() => null);
    // Dash makes a pass over the page for any answer, so this one waits for the plots.
    if (signal?.aborted) return drawn.then(() => new Response(null, { status: 204 }));
    const lost = !response || [502, 503, 504].includes(response.status);
    document.body.classList.toggle("offline", lost && attempt > 2);
    if (!lost) return response;
    await pause(Math.min(250 * attempt, 3000));
  }
};

// Dash's sliders and menus take no accessible name, so they get their control's.
new MutationObserver((changes) => {
  if (changes.every(({ target }) => !target.isConnected || /** @type {Element} */ (target).closest(".canvas .dash-graph"))) return;
  for (const control of document.querySelectorAll(".control")) {
    const name = control.getAttribute("data-name");
    control.querySelectorAll("[role=slider], .dash-input-element, .dash-dropdown").forEach((part, index) => {
      part.ariaLabel = name.replace("#", `${index + 1}`);
      const value = part.querySelector(".dash-dropdown-value");
      if (!value) return;
      part.setAttribute("aria-describedby", value.id);
      part.removeAttribute("aria-labelledby");
      // Tab would stop at a hidden stand-in, of which a screen reader says nothing.
      part.setAttribute("tabindex", "0");
      part.previousElementSibling?.setAttribute("tabindex", "-1");
    });
  }
}).observe(document.body, { childList: true, subtree: true });
