// The parts of the page that are text: state, warnings, cards and signal quality.

import { byId, element, fromTemplate, setList, setText } from "./dom.js";

const MOST_IN_FULL = 4;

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
  setText(byId("polarity"), head.polarity.text);
  byId("polarity").classList.toggle("fault", head.polarity.fault);
  setList(byId("warnings"), head.warnings, (text) => element("li", text));
}

export function showQuality(channels) {
  const brief = channels.length > MOST_IN_FULL;
  const faults = channels.filter((channel) => channel.fault);
  setText(byId("quality-title"), brief ? "Noise, µV" : "Signal");
  // Faults come first, where they are seen however many channels there are.
  const ordered = [...faults, ...channels.filter((channel) => !channel.fault)];
  setList(byId("quality"), ordered, (channel) => {
    const item = element("li", "", channel.fault ? "fault" : "");
    item.append(element("bdi", channel.name), ` ${brief ? channel.brief : channel.text}`);
    item.title = channel.text;
    return item;
  });
}

export function showCards(cards) {
  const list = byId("cards");
  byId("no-cards").hidden = cards.length > 0;
  list.classList.toggle("many", cards.length > 3);
  while (list.children.length > cards.length) list.lastElementChild.remove();
  cards.forEach((card, at) => {
    const root = list.children[at] ?? list.appendChild(fromTemplate("card"));
    const { verdict, value, unit, interval, basis, now, tone, flags } = card.summary;
    const shown = card.pinned ? "plotted, held" : card.focused ? "plotted" : "";
    const texts = { name: card.name, counts: card.counts, shown, verdict, value, unit, interval, basis, now };
    for (const [name, text] of Object.entries(texts)) setText(root.querySelector(`.${name}`), text);
    setList(root.querySelector(".flags"), flags, (text) => element("span", text));
    root.dataset.condition = card.id;
    root.dataset.tone = tone;
    root.style.setProperty("--colour", card.colour);
    root.setAttribute("aria-pressed", card.pinned);
    root.title = `${card.name}\n${card.pinned ? "Click to follow the recording again" : "Click to hold in the plots"}`;
    root.classList.toggle("valueless", !unit);
    const arrived = card.focused && !root.classList.contains("focused");
    root.classList.toggle("focused", card.focused);
    if (arrived) requestAnimationFrame(() => root.scrollIntoView({ block: "nearest" }));
  });
}

export function showDifferences(items) {
  byId("differences").hidden = !items.length;
  setList(byId("differences").querySelector("ul"), items, ({ names, value, standing, flagged }) => {
    const item = element("li");
    item.append(element("bdi", names), element("b", value), element("span", standing, flagged ? "flag" : ""));
    return item;
  });
}

export function showChannels({ names, chosen, has_scalp, on_scalp }) {
  byId("scalp-choice").hidden = !has_scalp;
  byId("channel").disabled = on_scalp;
  byId("channel-choice").hidden = names.length < 2;
  setList(byId("channel"), names, ([name, text]) => new Option(text, name));
  byId("channel").value = chosen;
}
