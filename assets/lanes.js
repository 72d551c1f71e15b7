// Requests to the server. A lane has one in flight, and sends it again after a failure or a "busy".
(() => {
  const TIMEOUT = { view: 20000, study: 30000, file: 300000 };
  const LOST = "The server is not answering. Trying again…";
  const waiting = {};
  const queues = {};
  let tickets = 0;

  // Resolves to the answer, or to null if the request failed.
  const send = (lane, request) =>
    new Promise((resolve) => {
      const ticket = String(++tickets);
      const timer = setTimeout(() => resolve(null), TIMEOUT[lane]);
      waiting[lane] = { ticket, started: false, finish: (answer) => (clearTimeout(timer), resolve(answer)) };
      pcdoa.setProps(`${lane}-ask`, { data: { ...request, ticket } });
    });

  pcdoa.callbacks.answered = (answer, busy) => {
    const request = waiting[dash_clientside.callback_context.inputs_list[0].id.split("-")[0]];
    if (!request) return;
    if (answer?.ticket === request.ticket) request.finish(answer);
    else if (busy) request.started = true;
    // Dash lowers the flag just before it delivers an answer, and also when none will come.
    else if (request.started) setTimeout(() => request.finish(null), 1500);
  };

  // `make` gives the request anew for each attempt, or null once it is no longer wanted.
  const insist = async (lane, make) => {
    for (let attempt = 0; ; attempt++) {
      const request = make();
      if (!request) return null;
      const answer = await send(lane, request);
      if (!answer && attempt) pcdoa.say(LOST);
      if (answer && pcdoa.byId("notice").textContent === LOST) pcdoa.say();
      if (answer && !answer.busy) return answer;
      await pcdoa.pause((0.5 + Math.random()) * Math.min(150 * 1.5 ** attempt, answer ? 600 : 3000));
    }
  };

  pcdoa.ask = (lane, make) => (queues[lane] = Promise.resolve(queues[lane]).then(() => insist(lane, make)));
})();
