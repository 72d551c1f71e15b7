// Keeps a page's Monte Carlo study going: one request in flight for each lane. See pcdoa/web/studies.py.
// A lane works for the present values first, and then finishes the pinned ones, so that no ghost stays half done.

const LONGEST_GAP = 3000; // milliseconds
let run = null;
let turns = 0;
const sendTallies = throttled("tallies", ":is(.study, #verdict)", 500);

const isDone = (job) => job.lanes.every((lane) => lane.done);
const jobs = () => [run, pinned?.job].filter(Boolean);
const finished = () => jobs().every(isDone);
const currentRun = () => (run?.visit === page.visit ? run : null);
const talliesOf = (job) => ({ values: job.values, cells: Object.assign({}, ...job.lanes.map((lane) => lane.cells)), done: isDone(job) });

// Answers and drawings take time from the trials, so they come less often as a study gets on.
const pace = () => Math.min((Date.now() - run.began) / 3, LONGEST_GAP);

/** The study of the present values, to be pinned. The server keeps the sums so far if they fit those. */
function pinnedJob() {
  if (!currentRun()) return null;
  const same = JSON.stringify(run.values) === JSON.stringify(values);
  return { values: { ...values }, lanes: run.lanes.map((lane) => (same ? { ...lane } : { tries: 0 })) };
}

function fadeStudy(keys) {
  if (keys.join() === values.over && byId("card-curve")) return; // that slider only moves the mark
  byId("study")?.parentElement.classList.add("stale");
  if (currentRun()) run.turn = ++turns; // answers for the old values end their lanes
  dropStudyRequests();
}

function askLane(lane) {
  const job = jobs().find((one) => !one.lanes[lane].done);
  if (!job) return;
  const { key, cells, tries } = job.lanes[lane];
  const seconds = tries > 1 ? 0 : pace() / 1000; // others are waiting, or it may work until the next drawing
  const ask = { ...propsOf("studied").data, values: job.values, turn: run.turn, pinned: job !== run, lane, key, cells, seconds };
  setProps({ study: "ask", lane }, { data: ask });
}

function restartStudy() {
  if (!byId("study") || byId("study").hidden) return;
  // The server keeps the old sums if they still fit.
  const old = currentRun()?.lanes ?? Array(propsOf("studied").data.lanes).fill({});
  const lanes = old.map(({ key, cells }) => ({ key, cells, tries: 0 }));
  run = { visit: page.visit, turn: ++turns, values: { ...values }, lanes, began: Date.now(), drawn: 0 };
  if (pinned) pinned.job ??= { values: pinned.values, lanes: old.map(() => ({ tries: 0 })) };
  report();
  lanes.forEach((_, lane) => askLane(lane));
}

function report() {
  const share = finished() ? 1 : Math.min(run.lanes.reduce((sum, lane) => sum + (lane.share ?? 0), 0), 0.99);
  const { trials, error } = Object.assign({}, ...run.lanes);
  const percent = `${Math.floor(100 * share)}%`;
  let text = trials ? `Running up to ${trials} trials at each point: ${percent}.` : "Starting…";
  if (isDone(run)) text = "Finishing the pinned curves…";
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
  sendTallies({ ...talliesOf(run), pinned: pinned?.job && talliesOf(pinned.job) });
}

dash_clientside.study = {
  hear(answer) {
    const wanted = () => currentRun()?.turn === answer.turn;
    if (!answer || !wanted()) return;
    const job = answer.pinned ? pinned?.job : run;
    if (!job) return;
    if (answer.busy) {
      // Another worker may be free. Past the first tries, they are all taken.
      const tries = ++job.lanes[answer.lane].tries;
      return void pause(Math.random() * Math.min(20 * tries ** 2, 600)).then(() => wanted() && askLane(answer.lane));
    }
    job.lanes[answer.lane] = { ...answer, tries: 0 };
    askLane(answer.lane);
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
  run.lanes.forEach((_, lane) => run.stopped || askLane(lane));
};
