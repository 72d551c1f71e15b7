// The namespace that the other scripts fill. Dash loads them in alphabetical order, so this one is first.
window.pcdoa = {
  actions: {}, // what a button's data-action names
  byId: (id) => document.getElementById(id),
  pause: (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds)),
};

document.addEventListener("click", (event) => {
  const button = event.target.closest("[data-action]");
  if (button) pcdoa.actions[button.dataset.action](button.dataset.argument, button);
});

// Shows a sentence above the page, with an optional button; no sentence clears it.
pcdoa.say = (sentence = "", offer = null) => {
  const notice = pcdoa.byId("notice");
  notice.textContent = sentence;
  if (offer) {
    const button = Object.assign(document.createElement("button"), { textContent: offer.text, onclick: offer.accept });
    notice.append(" ", button);
  }
};

// Wraps an async task so that calls during a run fold into one more run: the latest value wins.
pcdoa.latest = (task) => {
  let run = null;
  let again = false;
  const loop = async () => {
    try {
      while (again) {
        again = false;
        await task();
      }
    } finally {
      run = null;
    }
  };
  return () => {
    again = true;
    return (run ??= loop());
  };
};
