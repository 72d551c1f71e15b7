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

  pcdoa.actions.moveForMe = () => pcdoa.glide(pcdoa.boot.lesson.move, pcdoa.boot.lesson.to, 12);

  pcdoa.followLesson = () => {
    const { move, from, to, answer } = pcdoa.boot.lesson;
    if (guess === null || (pcdoa.values[move] - to) * (to - from) < 0) return;
    pcdoa.byId("lesson-mark").textContent = guess === answer ? "As you predicted." : "Not what you predicted.";
    stage("outcome");
  };
})();
