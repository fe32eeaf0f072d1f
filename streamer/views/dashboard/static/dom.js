// Names come from streams and markers, so they only ever enter the page as text.

export const byId = (id) => document.getElementById(id);

export function element(tag, text = "", className = "") {
  const made = document.createElement(tag);
  made.textContent = text;
  made.className = className;
  return made;
}

export function fromTemplate(id) {
  return byId(id).content.firstElementChild.cloneNode(true);
}

// Unchanged text is left alone, so that a selection survives and screen readers stay quiet.
export function setText(target, text) {
  if (target.textContent !== text) target.textContent = text;
}

const lastItems = new WeakMap();

export function setList(target, items, make) {
  const key = JSON.stringify(items);
  if (lastItems.get(target) === key) return;
  lastItems.set(target, key);
  target.replaceChildren(...items.map(make));
}
