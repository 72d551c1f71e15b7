// Moves a slider by itself, one step for each picture: the play buttons, and the lessons.

let playing = null;
const stopPlaying = () => void (playing = null);

function stopsBetween(key, start, target) {
  const { stops, low, high, step } = page.specs[key];
  const all = stops ?? Array.from({ length: Math.round((high - low) / step) }, (_, i) => +(low + i * step).toFixed(6));
  const inside = all.filter((stop) => (size(stop) - size(start)) * (size(target) - size(stop)) > 0);
  return size(target) > size(start) ? inside : inside.reverse();
}

// A later call takes over, and so does the reader's own hand.
async function glide(key, target, steps) {
  const mine = (playing = { key });
  const { visit } = page;
  let last = values[key];
  const path = stopsBetween(key, last, target);
  const every = Math.ceil(path.length / steps);
  for (const value of [...path.filter((_, i) => (i + 1) % every === 0), target]) {
    if (playing !== mine || values[key] !== last || page.visit !== visit) break;
    change({ [key]: (last = value) });
    // A lesson's plot may be one that waits for the slider to rest.
    do await pause(page.lesson ? REST_MILLISECONDS + 100 : 200);
    while (document.querySelector("#verdict [data-dash-is-loading]"));
  }
  if (playing === mine) stopPlaying();
}

actions.play = async (key, button) => {
  if (playing?.key === key) return stopPlaying();
  const { low, high } = page.specs[key];
  if (size(values[key]) >= high) change({ [key]: low });
  button.ariaPressed = "true";
  await pause(200);
  await glide(key, high, 120);
  button.ariaPressed = String(playing?.key === key);
};

const once = async (shown) => {
  const { visit } = page;
  while (visit === page.visit && !document.querySelector(shown)?.checkVisibility()) await pause(100);
};

actions.predict = async () => {
  if (!pinned) actions.pin("", null);
  for (const [stage, next] of [[".move", "[role=slider]"], [".outcome", ".onward"]]) {
    await once(`#lesson ${stage}`);
    /** @type {HTMLElement} */ (document.querySelector(`#lesson ${next}`))?.focus({ preventScroll: true });
  }
};

actions.moveForMe = () => glide(page.lesson.move, page.lesson.to, 8);
