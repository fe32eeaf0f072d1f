// The parts of the page that are text: state, warnings, cards and the choice of view.

import { key } from "./charts.js";
import { byId, element, fromTemplate, setList, setText } from "./dom.js";

export function showState(state, title, detail, stale) {
  document.body.dataset.state = state;
  document.title = `${title} · vep-streamer`;
  setText(byId("state"), title);
  setText(byId("detail"), detail);
  byId("detail").title = detail;
  setText(byId("stale"), stale);
  byId("stale").hidden = !stale;
}

export function showHead(head) {
  showState(head.state, head.title, head.detail, head.stale);
  for (const name of ["idle", "standby"]) document.body.classList.toggle(name, head[name]);
  setText(byId("subject"), head.subject);
  const label = head.label ? `Label: ${head.label} · ` : "";
  setText(byId("source"), label + head.source);
  byId("source").title = label + head.source;
  setList(byId("warnings"), head.warnings, (text) => element("li", text));
}

export function showCards(cards) {
  const list = byId("cards");
  byId("no-cards").hidden = cards.length > 0;
  list.classList.toggle("many", cards.length > 3);
  while (list.children.length > cards.length) list.lastElementChild.remove();
  cards.forEach((card, at) => {
    const root = list.children[at] ?? list.appendChild(fromTemplate("card"));
    const { verdict, value, unit, interval, basis, now, tone, flags } = card.summary;
    const shown = card.pinned ? "held" : card.focused ? "plotted" : "";
    const texts = { name: card.name, counts: card.counts, shown, verdict, value, unit, interval, basis, now };
    for (const [name, text] of Object.entries(texts)) setText(root.querySelector(`.${name}`), text);
    setList(root.querySelector(".flags"), flags, (text) => element("span", text));
    root.dataset.condition = card.id;
    root.dataset.tone = card.alarmed ? "alarm" : tone;
    root.style.setProperty("--colour", card.colour);
    root.setAttribute("aria-pressed", card.pinned);
    root.title = `${card.name}\n${card.pinned ? "Click to follow the recording again" : "Click to hold in the plots"}`;
    root.classList.toggle("valueless", !unit);
    const arrived = card.focused && !root.classList.contains("focused");
    root.classList.toggle("focused", card.focused);
    if (arrived) requestAnimationFrame(() => root.scrollIntoView({ block: "nearest" }));
  });
}

export function showChannels({ names, chosen }) {
  byId("channel-choice").hidden = names.length < 2;
  setList(byId("channel"), names, ([name, text]) => new Option(text, name));
  byId("channel").value = chosen;
}

export function showViews({ names, shown, layout, count, legend }) {
  setList(byId("views"), names, ([name, text]) => {
    const tab = element("button", text);
    return Object.assign(tab, { type: "button", role: "tab", value: name });
  });
  for (const tab of byId("views").children) tab.ariaSelected = tab.value === shown;
  setList(byId("legend"), legend, key);
  document.body.dataset.view = shown;
  Object.assign(byId("charts").dataset, { layout, count });
}
