// The live EEG, one row an electrode, each with its check.

import { byId, fromTemplate, setText } from "./dom.js";

const SECONDS = 4;

export function showTrace(trace) {
  byId("trace").hidden = !trace;
  if (!trace) return;
  const list = byId("electrodes");
  setText(byId("trace-scale"), trace.rows.length ? `the last ${SECONDS} s, 1 to 40 Hz; a row is ±50 µV` : "no samples");
  while (list.children.length > trace.rows.length) list.lastElementChild.remove();
  trace.rows.forEach(({ name, fault, verdict, figures, samples }, at) => {
    const row = list.children[at] ?? list.appendChild(fromTemplate("electrode"));
    for (const [tag, text] of [["bdi", name], ["b", verdict], ["small", figures]]) setText(row.querySelector(tag), text);
    row.classList.toggle("fault", fault);
    const step = (1000 * trace.seconds) / SECONDS / samples.length;
    const points = samples.map((uv, i) => `${(1000 - step * (samples.length - i)).toFixed(1)},${-uv}`);
    row.querySelector("polyline").setAttribute("points", points.join(" "));
  });
}
