// Modal questions.

import { h, notice } from "./dom.js";

/** Resolves to the value of the button that closed it, or "" after Escape. */
function ask(title, content, buttons) {
  const form = h("form", { method: "dialog" }, h("h2", {}, title), content, h("div", { class: "actions" }, buttons));
  const dialog = h("dialog", { "aria-label": title }, form);
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => {
      dialog.remove();
      resolve(dialog.returnValue);
    });
  });
}

export async function confirmed(title, text, verb) {
  const buttons = [h("button", { value: "" }, "Cancel"), h("button", { value: "yes", class: "danger" }, verb)];
  return (await ask(title, h("p", {}, text), buttons)) === "yes";
}

export async function askForToken(refused) {
  const input = h("input", {
    type: "password",
    required: true,
    autocomplete: "off",
    pattern: " *[!-~]+ *",
    title: "A token is printable ASCII with no spaces.",
  });
  const content = [
    h("p", {}, "Give the one that it was started with. It is kept until you close this tab."),
    refused && notice("bad", "That token was refused."),
    h("label", { class: "field" }, h("span", {}, "Token"), input),
  ];
  const submit = h("button", { value: "yes", class: "primary" }, "Continue");
  while ((await ask("This service needs a token", content, submit)) !== "yes");
  return input.value.trim();
}
