// A layout of the reader's own: the handles on the geometry page, and how it follows the other controls.

const placesIn = (text) => text.split(/[\s,]+/).filter(Boolean).map(Number);
const spanOf = (places) => +(Math.max(...places) - Math.min(...places)).toFixed(6);
const usable = (places) => places.length > 1 && places.length <= 40 && spanOf(places) >= 10 && spanOf(places) <= 8000;

/** New places set K and D. A new D stretches them, and a new K or layout rule replaces them. */
function layoutConsequences(changes) {
  const places = placesIn(changes.places ?? values.places);
  if (!usable(places)) return {};
  if ("places" in changes) return { K: places.length, D: spanOf(places) };
  if ("K" in changes || "layout" in changes) return { places: "" };
  if ("D" in changes) return { places: places.map((x) => +((x * changes.D) / spanOf(places)).toPrecision(6)).join(",") };
  return {};
}

let dragged = "";

dash_clientside.layout = {
  sync(handles, drawn) {
    const keep = dash_clientside.no_update;
    const byHand = dash_clientside.callback_context.triggered.some((one) => one.prop_id === "handles.value");
    if (byHand && usable(handles)) change({ places: (dragged = handles.join(",")) });
    if (byHand || !drawn) return [keep, keep, keep];
    // The picture lags the hand, and must not pull a handle back.
    return [values.places && values.places === dragged ? keep : drawn.value, drawn.max, drawn.max > 25 ? 1 : 0.1];
  },
};
