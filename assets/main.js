// Starts a page, and follows each change of its values: the address bar, the view, then the sweep.
(() => {
  const query = (values, defaults, always = []) =>
    Object.keys(defaults)
      .filter((key) => always.includes(key) || values[key] !== defaults[key])
      .map((key) => `${key}=${encodeURIComponent(values[key]).replaceAll("%2C", ",")}`);

  // The address of a page for the current scene. The data page also gets the file that this tab has open.
  pcdoa.address = (path, changes = {}) => {
    const { defaults, always } = pcdoa.boot;
    const file = path === "/data" ? sessionStorage.getItem("pcdoa-file") : null;
    return `${path}?${[...query({ ...pcdoa.values, ...changes }, defaults, always), ...(file ? [file] : [])].join("&")}`;
  };

  const writeAddress = () => {
    const { lesson, fileDefaults, page } = pcdoa.boot;
    if (fileDefaults) sessionStorage.setItem("pcdoa-file", query(pcdoa.values, fileDefaults).join("&"));
    const step = lesson ? `&lesson=${lesson.name}&step=${lesson.step}` : "";
    if (page !== "home") history.replaceState(null, "", pcdoa.address(location.pathname) + step);
    for (const link of document.querySelectorAll("a.follows")) link.href = pcdoa.address(link.pathname);
  };
  // Browsers limit how often the address may change.
  pcdoa.keepAddress = pcdoa.latest(async () => (writeAddress(), pcdoa.pause(120)));

  const refresh = pcdoa.latest(async () => {
    const answer = await pcdoa.ask("view", () => ({ page: pcdoa.boot.page, values: { ...pcdoa.values } }));
    if (answer.error) pcdoa.say(answer.error);
    else pcdoa.paint(answer.paint);
  });

  const follow = async () => {
    pcdoa.keepAddress();
    if (pcdoa.boot.fileDefaults) return pcdoa.refreshFile();
    if (pcdoa.boot.study) pcdoa.restartStudy();
    await refresh();
    if (pcdoa.boot.lesson) pcdoa.followLesson();
  };

  pcdoa.changed = () => (pcdoa.say(), pcdoa.whenResting(), follow());

  const start = (boot) => {
    if (pcdoa.boot) return "en";
    pcdoa.boot = boot;
    pcdoa.values = { ...boot.values };
    pcdoa.showModes();
    // Dash may call this before it has drawn the page.
    (async () => {
      while (!pcdoa.byId("notice")) await pcdoa.pause(10);
      const anchor = pcdoa.byId(location.hash.slice(1));
      document.querySelector(`nav a[href="${location.pathname}"]`)?.setAttribute("aria-current", "page");
      pcdoa.startControls();
      if (boot.fileDefaults) pcdoa.startFiles();
      await follow();
      anchor?.scrollIntoView({ block: "center" });
    })();
    return "en";
  };
  window.dash_clientside = { ...window.dash_clientside, pcdoa: { start } };
})();
