// Drives a page's Monte Carlo study chunk by chunk. A run that is no longer the current one paints nothing.
(() => {
  const SETTLE = 400; // milliseconds of rest before a sweep starts
  const REDRAW = 400;
  let run = null;

  const report = (text, share) => {
    pcdoa.byId("progress-text").textContent = text;
    pcdoa.byId("progress").value = share;
    const stop = pcdoa.byId("stop");
    stop.textContent = run.stopped ? "Resume" : "Stop";
    stop.disabled = run.done;
  };

  const drive = async (mine) => {
    const turn = (mine.turn = {});
    const wanted = () => run === mine && mine.turn === turn && !mine.stopped;
    while (wanted() && !mine.done) {
      const draw = Date.now() - mine.drawn > (pcdoa.boot.study.some(pcdoa.inSight) ? REDRAW : 8 * REDRAW);
      const answer = await pcdoa.ask("study", () => wanted() && { page: pcdoa.boot.page, values: mine.values, state: mine.state, draw });
      if (!wanted()) return;
      Object.assign(mine, { state: answer.state, share: answer.share ?? 0, done: answer.done || !!answer.error });
      Object.assign(mine.refusals, answer.refusals);
      if (answer.paint) {
        pcdoa.paint(answer.paint);
        mine.drawn = Date.now();
      }
      const stage = mine.done ? `Done: ${answer.trials} trials at each point.` : `Running ${answer.trials} trials at each point: ${percent()}.`;
      const refusals = Object.entries(mine.refusals).map(([method, reason]) => ` Left out, ${method}: ${reason}`);
      report(answer.error ?? (answer.trials ? stage + refusals.join("") : "Nothing to run."), mine.share);
    }
  };

  const percent = () => `${Math.floor(100 * run.share)}%`;

  pcdoa.restartStudy = () => {
    const first = !run;
    const mine = (run = { values: { ...pcdoa.values }, state: null, share: 0, drawn: Date.now() - REDRAW * (first ? 8 : 1), refusals: {}, done: false });
    for (const id of pcdoa.boot.study) pcdoa.byId(`card-${id}`).classList.add("stale");
    report("Starting…", 0);
    setTimeout(() => drive(mine), first ? 0 : SETTLE);
  };

  pcdoa.actions.stop = () => {
    run.stopped = !run.stopped;
    report(run.stopped ? `Stopped at ${percent()}.` : "Resuming…", run.share);
    if (!run.stopped) drive(run);
  };

  pcdoa.openCell = (cell) => {
    if (!cell) return;
    const { map, rivals } = pcdoa.values;
    const methods = [...new Set([map, ...rivals.split(",").filter(Boolean)])].join(",");
    location.assign(pcdoa.address("/estimation", { D: cell[0], sep: cell[1], methods }));
  };
})();
