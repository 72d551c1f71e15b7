// Keeps a page's Monte Carlo study going: one request in flight for each lane. See pcdoa/web/studies.py.

const LONGEST_GAP = 3000; // milliseconds
let run = null;
let turns = 0;
const sendTallies = throttled("tallies", ".study", 500);

const finished = () => run.lanes.every((lane) => lane.done);
const currentRun = () => (run?.visit === page.visit ? run : null);

// Answers and drawings take time from the trials, so they come less often as a study gets on.
const pace = () => Math.min((Date.now() - run.began) / 8, LONGEST_GAP);

function talliesSoFar() {
  if (!currentRun()) return null;
  return { values: run.values, cells: Object.assign({}, ...run.lanes.map((lane) => lane.cells)), done: finished() };
}

function fadeStudy(keys) {
  if (keys.join() === values.over && byId("card-curve")) return; // that slider only moves the mark
  byId("study")?.parentElement.classList.add("stale");
  if (currentRun()) run.turn = ++turns; // answers for the old values end their lanes
  dropStudyRequests();
}

function askLane(lane) {
  const { key, cells, tries } = run.lanes[lane];
  const seconds = tries > 1 ? 0 : pace() / 1000; // others are waiting, or it may work until the next drawing
  const ask = { ...propsOf("studied").data, values: run.values, turn: run.turn, lane, key, cells, seconds };
  setProps({ study: "ask", lane }, { data: ask });
}

function restartStudy() {
  if (!byId("study") || byId("study").hidden) return;
  // The server keeps the old sums if they still fit.
  const old = currentRun()?.lanes ?? Array(propsOf("studied").data.lanes).fill({});
  const lanes = old.map(({ key, cells }) => ({ key, cells, tries: 0 }));
  run = { visit: page.visit, turn: ++turns, values: { ...values }, lanes, began: Date.now(), drawn: 0 };
  report();
  lanes.forEach((_, lane) => askLane(lane));
}

function report() {
  const share = finished() ? 1 : Math.min(run.lanes.reduce((sum, lane) => sum + (lane.share ?? 0), 0), 0.99);
  const { trials, error } = Object.assign({}, ...run.lanes);
  const percent = `${Math.floor(100 * share)}%`;
  let text = trials ? `Running up to ${trials} trials at each point: ${percent}.` : "Starting…";
  if (run.stopped) text = `Stopped at ${percent}.`;
  if (finished()) text = `Done: up to ${trials} trials at each point.`;
  const said = byId("verdict").textContent.includes(error);
  byId("progress-text").textContent = said ? "" : error ?? text + (run.lanes.find((lane) => lane.left)?.left ?? "");
  byId("progress").setAttribute("value", String(share));
  byId("stop").textContent = run.stopped ? "Resume" : "Stop";
  byId("stop").toggleAttribute("disabled", finished());
}

function drawStudy() {
  run.drawn = Date.now();
  sendTallies({ ...talliesSoFar(), pinned: pinned?.tallies });
}

dash_clientside.study = {
  hear(answer) {
    const wanted = () => currentRun()?.turn === answer.turn;
    if (!answer || !wanted()) return;
    if (answer.busy) {
      // Another worker may be free. Past the first tries, they are all taken.
      const tries = ++run.lanes[answer.lane].tries;
      return void pause(Math.random() * Math.min(20 * tries ** 2, 600)).then(() => wanted() && askLane(answer.lane));
    }
    run.lanes[answer.lane] = { ...answer, tries: 0 };
    if (!answer.done) askLane(answer.lane);
    report();
    // The old picture stays until every lane has something to show.
    if (!run.lanes.every((lane) => lane.turn)) return;
    if (answer.done || Date.now() - run.drawn > pace()) drawStudy();
    pause(300).then(() => wanted() && byId("study").parentElement.classList.remove("stale"));
  },
};

actions.stop = () => {
  Object.assign(run, { stopped: !run.stopped, turn: ++turns });
  report();
  if (run.drawn) drawStudy();
  run.lanes.forEach((lane, index) => run.stopped || lane.done || askLane(index));
};
