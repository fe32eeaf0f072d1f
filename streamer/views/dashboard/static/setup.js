// The set-up: the electrodes on a head, their faults, the polarity and the live EEG.

import { byId, element, fromTemplate, setList, setText } from "./dom.js";

const SECONDS = 4;

export function showChecks({ title, faults, good, polarity, polarity_text, polarity_advice, can_invert }) {
  setText(byId("faults-title"), title);
  byId("faults-title").classList.toggle("fault", faults.length > 0);
  setList(byId("faults"), faults, ({ names, fault, cure }) => {
    const item = element("li");
    item.append(element("b", fault), ...names.flatMap((name) => [" ", element("bdi", name)]), " ", element("span", cure));
    return item;
  });
  const brief = [...faults.map(({ names, fault }) => [`${names.join(", ")} ${fault}`, "fault"]), ...good.map((text) => [text])];
  setList(byId("quality"), brief, (item) => element("li", ...item));
  for (const id of ["polarity", "polarity-title"]) {
    setText(byId(id), polarity_text);
    byId(id).classList.toggle("fault", polarity === "reversed");
  }
  setText(byId("polarity-advice"), polarity_advice);
  byId("invert").hidden = !can_invert;
}

// Sizes are in the flat head's radii, and the stylesheet scales them to the room that there is.
export function showCap(cap) {
  const { radius = 0, electrodes = [] } = cap ?? {};
  const placed = electrodes.filter((each) => each.place);
  byId("scalp-room").hidden = electrodes.length > 0 && !placed.length;
  byId("scalp-room").style.setProperty("--radius", radius);
  for (const [list, items] of [[byId("placed"), placed], [byId("unplaced"), electrodes.filter((each) => !each.place)]]) {
    while (list.children.length > items.length) list.lastElementChild.remove();
    items.forEach(({ name, fault, text, place }, at) => {
      const item = list.children[at] ?? list.appendChild(element("li"));
      const [site, x, y] = place ?? [name, 0, 0];
      setText(item, site);
      item.title = `${name}: ${text}`;
      item.classList.toggle("fault", fault);
      for (const [key, value] of Object.entries({ x, y })) item.style.setProperty(`--${key}`, value);
    });
  }
}

// In full in the set-up, and as a strip at the foot of an examination's other views.
export function showTrace(trace) {
  const list = byId("electrodes");
  const rows = trace?.rows ?? [];
  const home = byId(trace?.is_strip ? "strip" : "trace");
  if (list.parentElement !== home) home.append(list);
  byId("strip").hidden = !trace?.is_strip;
  setText(byId("trace-scale"), rows.length ? `the last ${SECONDS} s, 1 to 40 Hz; a row is ±50 µV` : "no samples");
  while (list.children.length > rows.length) list.lastElementChild.remove();
  rows.forEach(({ name, fault, verdict, figures, samples }, at) => {
    const row = list.children[at] ?? list.appendChild(fromTemplate("electrode"));
    for (const [tag, text] of [["bdi", name], ["b", verdict], ["small", figures]]) setText(row.querySelector(tag), text);
    row.classList.toggle("fault", fault);
    const step = (1000 * trace.seconds) / SECONDS / samples.length;
    const points = samples.map((uv, i) => `${(1000 - step * (samples.length - i)).toFixed(1)},${-uv}`);
    row.querySelector("polyline").setAttribute("points", points.join(" "));
  });
}
