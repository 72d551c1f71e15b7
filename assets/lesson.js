// Runs one step of a lesson: predict, move a slider, read the outcome.
(() => {
  let guess = null;
  const stage = (name) => (pcdoa.byId("lesson").dataset.stage = name);

  pcdoa.actions.predict = (number) => {
    guess = Number(number);
    stage("move");
    pcdoa.highlight(pcdoa.boot.lesson.move);
    pcdoa.followLesson();
  };

  pcdoa.actions.moveForMe = async () => {
    await pcdoa.glide(pcdoa.boot.lesson.move, pcdoa.boot.lesson.to, 12);
    document.querySelector("#lesson .outcome a").focus();
  };

  pcdoa.followLesson = () => {
    const { move, from, to, answer } = pcdoa.boot.lesson;
    if (guess === null) return;
    const reached = (pcdoa.values[move] - to) * (to - from) >= 0;
    if (reached && pcdoa.byId("lesson").dataset.stage === "move") pcdoa.set({ [move]: to }); // catch an overshoot
    pcdoa.byId("lesson-mark").textContent = guess === answer ? "As you predicted." : "Not what you predicted.";
    if (reached || pcdoa.values[move] === from) stage(reached ? "outcome" : "move");
  };
})();
