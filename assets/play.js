// Moves a slider by itself, one step for each picture painted.
(() => {
  const LEAST_FRAME = 200; // milliseconds
  let playing = null;

  const between = (key, start, target) => {
    const { stops, step } = pcdoa.boot.specs[key];
    if (stops) return stops.filter((stop) => (stop - start) * (target - stop) > 0).sort((a, b) => (a - b) * (target - start));
    const length = Math.ceil(Math.abs(target - start) / step - 1e-6) - 1;
    return Array.from({ length }, (_, i) => +(start + Math.sign(target - start) * step * (i + 1)).toFixed(6));
  };

  // A later call takes over, and so does the reader's own hand.
  pcdoa.glide = async (key, target, steps) => {
    const run = (playing = { key });
    let last = pcdoa.values[key];
    const path = between(key, last, target);
    const every = Math.ceil(path.length / steps);
    for (const value of [...path.filter((_, i) => (i + 1) % every === 0), target]) {
      if (playing !== run || pcdoa.values[key] !== last) break;
      await Promise.all([pcdoa.set({ [key]: (last = value) }), pcdoa.pause(LEAST_FRAME)]);
    }
    if (playing === run) playing = null;
  };

  pcdoa.stopPlaying = () => void (playing = null);

  pcdoa.actions.play = async (key, button) => {
    if (playing?.key === key) return pcdoa.stopPlaying();
    const { low, high } = pcdoa.boot.specs[key];
    if (pcdoa.values[key] >= high) pcdoa.set({ [key]: low });
    button.ariaPressed = true;
    await pcdoa.glide(key, high, 120);
    button.ariaPressed = playing?.key === key;
  };
})();
