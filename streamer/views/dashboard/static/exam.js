// An examination's steps, and the cursors that correct a peak.

import { byId, element, fromTemplate, setList, setText } from "./dom.js";

export function showExam(exam) {
  document.body.classList.toggle("exam", Boolean(exam));
  byId("exam").hidden = !exam;
  if (!exam) return;
  setText(byId("exam-title"), exam.title);
  setText(byId("prompt"), exam.prompt);
  setText(byId("start"), exam.start ?? "");
  byId("start").hidden = !exam.start;
  const list = byId("steps");
  while (list.children.length > exam.steps.length) list.lastElementChild.remove();
  exam.steps.forEach((step, at) => {
    const root = list.children[at] ?? list.appendChild(fromTemplate("step"));
    for (const name of ["name", "result", "progress", "certainty"]) setText(root.querySelector(`.${name}`), step[name]);
    setList(root.querySelector(".flags"), step.flags, (text) => element("span", text));
    if (step.current && !root.classList.contains("current")) root.scrollIntoView({ block: "nearest" });
    for (const name of ["current", "focused", "pinned"]) root.classList.toggle(name, step[name]);
    for (const name of ["skip", "repeat"]) root.querySelector(`[data-action=${name}]`).hidden = !step[`can_${name}`];
    Object.assign(root.dataset, { step: step.id, state: step.state });
    if (step.share === null) root.querySelector("progress").removeAttribute("value");
    else root.querySelector("progress").value = step.share;
  });
}

// Each peak has a line over the plot, to drag, and a field beneath it, to type into.
export class Cursors {
  constructor(panel, correct) {
    Object.assign(this, { panel, correct, part: null, dragged: null });
    this.lines = element("div", "", "cursors");
    this.fields = element("fieldset", "", "peaks");
    panel.target.before(this.lines);
    panel.root.append(this.fields);
  }

  take(part) {
    const names = (each) => JSON.stringify([each?.step, each?.peaks.map((peak) => peak.name)]);
    const renew = names(part) !== names(this.part);
    this.part = part;
    if (renew) {
      this.dragged = null;
      this.lines.replaceChildren();
      this.fields.replaceChildren();
      for (const { name } of part?.peaks ?? []) this.add(part.step, name);
      if (part) this.fields.append(element("small", "Drag a cursor, or type, to correct a peak."));
    }
    part?.peaks.forEach((peak, at) => {
      const field = this.fields.children[at];
      field.querySelector("input").value = peak.latency_ms ?? "";
      setText(field.querySelector("small"), peak.corrected ? peak.automatic : "");
      field.querySelector("button").hidden = !peak.corrected;
      for (const each of [field, this.lines.children[at]]) each.classList.toggle("corrected", peak.corrected);
    });
  }

  add(step, peak) {
    const send = (latency_ms) => this.correct({ step, peak, latency_ms });
    const field = this.fields.appendChild(fromTemplate("peak"));
    const input = field.querySelector("input");
    setText(field.querySelector("bdi"), peak);
    input.onchange = () => send(input.value === "" ? null : input.valueAsNumber);
    field.querySelector("button").onclick = () => send(null);

    const line = this.lines.appendChild(element("div", "", "cursor"));
    line.dataset.peak = peak;
    line.title = `Drag to correct ${peak}`;
    let moved = false;
    line.onpointerdown = (event) => {
      line.setPointerCapture(event.pointerId);
      [this.dragged, moved] = [line, false];
    };
    line.onpointermove = (event) => {
      if (this.dragged !== line || !event.movementX) return;
      const latency = this.panel.scale.invert(event.clientX - this.lines.getBoundingClientRect().left);
      input.value = Math.max(0, Math.min(latency, Math.floor(this.panel.chart.x_range[1]))).toFixed(1);
      line.style.left = `${this.panel.scale.compute(input.valueAsNumber)}px`;
      moved = true;
    };
    line.onlostpointercapture = () => {
      if (this.dragged === line && moved) send(input.valueAsNumber);
      this.dragged = null;
    };
  }

  // After each frame, since the plot may have been laid out anew.
  place() {
    const scale = this.panel.scale;
    this.part?.peaks.forEach((_, at) => {
      const [line, latency] = [this.lines.children[at], this.fields.children[at].querySelector("input").valueAsNumber];
      line.hidden = !scale || Number.isNaN(latency);
      if (line.hidden || line === this.dragged) return;
      const { top, height } = this.panel.view.frame.bbox;
      Object.assign(line.style, { left: `${scale.compute(latency)}px`, top: `${top}px`, height: `${height}px` });
    });
  }
}
