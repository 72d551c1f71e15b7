// The dark theme and the projector mode. They are the reader's own, so they stay out of the address.

const remembered = (name) => JSON.parse(localStorage.getItem(`pcdoa-${name}`));
const modes = {
  dark: remembered("dark") ?? matchMedia("(prefers-color-scheme: dark)").matches,
  projector: remembered("projector") ?? false,
};

function showModes() {
  for (const [name, on] of Object.entries(modes)) {
    document.documentElement.classList.toggle(name, on);
    byId(name)?.setAttribute("aria-pressed", on);
  }
}
showModes();

actions.toggle = (name) => {
  modes[name] = !modes[name];
  showModes();
  localStorage.setItem(`pcdoa-${name}`, modes[name]);
};
