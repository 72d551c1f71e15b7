// The dark theme and the projector mode. They are the reader's own, so they stay out of the address.
(() => {
  const remembered = (name) => {
    try {
      return JSON.parse(localStorage.getItem(`pcdoa-${name}`));
    } catch {
      return null;
    }
  };
  pcdoa.modes = {
    dark: remembered("dark") ?? matchMedia("(prefers-color-scheme: dark)").matches,
    projector: remembered("projector") ?? false,
  };

  pcdoa.showModes = () => {
    for (const [name, on] of Object.entries(pcdoa.modes)) {
      document.documentElement.classList.toggle(name, on);
      pcdoa.byId(name)?.setAttribute("aria-pressed", on);
    }
  };
  pcdoa.showModes();

  pcdoa.actions.toggle = (name) => {
    pcdoa.modes[name] = !pcdoa.modes[name];
    pcdoa.showModes();
    pcdoa.repaint();
    localStorage.setItem(`pcdoa-${name}`, pcdoa.modes[name]);
  };
})();
