// The planning page: how its controls follow each other.

const MOST_PLATFORMS = 16;

/** The pairs x,y in a typed formation. There are none if it is not one, and the server then says why. */
function platformsIn(text) {
  const numbers = text.split(/[\s,;]+/).filter(Boolean).map(Number);
  if (numbers.length % 2 || numbers.length > 2 * MOST_PLATFORMS || !numbers.every(Number.isFinite)) return [];
  return numbers.flatMap((x, index) => (index % 2 ? [] : [[x, numbers[index + 1]]]));
}

/** A formation of the reader's own sets the number of platforms and their spread. A new number or rule replaces it. */
function planConsequences(changes) {
  const places = platformsIn(changes.own ?? "");
  const widest = Math.max(...places.flatMap(([x, y]) => places.map(([u, v]) => Math.hypot(x - u, y - v))));
  if (widest > 0) {
    const { low, high } = page.specs.spread;
    return { platforms: places.length, spread: Math.min(Math.max(+widest.toPrecision(5), low), high) };
  }
  return "platforms" in changes || "formation" in changes ? { own: "" } : {};
}
