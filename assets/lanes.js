// Requests to the server. A lane has one in flight, and sends it again after a failure or a "busy".
(() => {
  const TIMEOUT = { view: 20000, study: 30000, file: 300000 };
  const LOST = "The server is not answering. Trying again…";
  const queues = {};

  // The answer, or null if the request failed in a way that may pass.
  const send = async (lane, request) => {
    try {
      const response = await fetch(`/_lane/${lane}`, {
        method: "POST",
        headers: { "Content-Type": "application/json" },
        body: JSON.stringify(request),
        signal: AbortSignal.timeout(TIMEOUT[lane]),
      });
      if (response.status === 413) return { error: "It is larger than this server, or a proxy before it, accepts." };
      return response.ok ? await response.json() : null;
    } catch {
      return null;
    }
  };

  // `make` gives the request anew for each attempt, or nothing once it is no longer wanted.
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
