// A layout of the reader's own: the handles on the geometry page, and how it follows the other controls.
// The switch of the picture that they lie on is here too.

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

// The picture lags the hand, so it leads the handles only while the reader does not.
const inHand = () => byId("handles")?.contains(document.activeElement);

/** Sets the picture's switch. Reset can change its value too, so it also follows the store `rest`. */
function showSwitch({ picture }) {
  const state = String(Boolean(picture));
  if (byId("picture-switch")?.ariaChecked !== state) setProps("picture-switch", { "aria-checked": state });
}

actions.switchPicture = () => {
  const changes = { picture: values.picture ? "" : "details" };
  showSwitch(changes);
  change(changes);
};

dash_clientside.layout = {
  showSwitch,
  drag(handles) {
    if (inHand() && usable(handles)) change({ places: `${handles}` });
  },
  follow({ value, ...scale }) {
    pause(60).then(() => setProps("handles", inHand() ? scale : { ...scale, value }));
  },
};
