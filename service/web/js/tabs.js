// Tabs. A panel has an `element`, and may have `open` (called when it is chosen) and `draw` (while it is shown).

import { button, h, put } from "./dom.js";

export function tabs(panels, beside) {
  const names = Object.keys(panels);
  const holder = h("div", { class: "stack", role: "tabpanel" });
  const buttons = names.map((name, index) => button(name, () => choose(index), { role: "tab" }));
  let current = 0;
  const draw = () => panels[names[current]].draw?.();

  function choose(index) {
    current = index;
    buttons.forEach((tab, own) => {
      tab.setAttribute("aria-selected", own === index);
      tab.tabIndex = own === index ? 0 : -1;
    });
    holder.setAttribute("aria-label", names[index]);
    put(holder, panels[names[index]].element);
    panels[names[index]].open?.();
    draw();
  }

  function onkeydown(event) {
    const step = { ArrowRight: 1, ArrowLeft: names.length - 1 }[event.key];
    if (!step) return;
    choose((current + step) % names.length);
    buttons[current].focus();
  }

  choose(0);
  const strip = h("div", { class: "tabs" }, h("div", { role: "tablist", onkeydown }, buttons), beside);
  return { element: h("div", { class: "stack" }, strip, holder), draw };
}
