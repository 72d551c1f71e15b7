// The planning page: how its controls follow each other.

/** A new number of platforms or a new formation replaces the reader's own. */
function planConsequences(changes) {
  return "platforms" in changes || "formation" in changes ? { own: "" } : {};
}
