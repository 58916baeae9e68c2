// Building elements. Strings only ever become text nodes or attribute values, so data is never read as markup.

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name.slice(2), value);
    else if (value != null && value !== false) element.setAttribute(name, value === true ? "" : value);
  }
  return put(element, children);
}

export function h(tag, attributes = {}, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes = {}, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** Replaces the children. Arrays are flattened, and null, false and "" are left out. */
export function put(element, ...children) {
  element.replaceChildren();
  for (const child of children.flat(Infinity)) if (child || child === 0) element.append(child);
  return element;
}

/** Like `put` for elements, but those that stay are not touched, and so keep their focus and selection. */
export function arrange(parent, children) {
  const wanted = new Set(children);
  for (const child of [...parent.children]) if (!wanted.has(child)) child.remove();
  let next = parent.firstElementChild;
  for (const child of children) {
    if (child === next) next = next.nextElementSibling;
    else parent.insertBefore(child, next);
  }
}

/** Like `put`, but does nothing if the content is the same, so that a screen reader does not say it again. */
export function update(element, ...children) {
  const fresh = put(element.cloneNode(), children);
  if (!fresh.isEqualNode(element)) put(element, [...fresh.childNodes]);
}

export function button(label, onclick, attributes = {}) {
  return h("button", { type: "button", onclick, ...attributes }, label);
}

export function badge(state, label = state) {
  return h("span", { class: "badge", "data-state": state }, label);
}

export function notice(tone, ...children) {
  return h("p", { class: `notice ${tone}` }, children);
}
