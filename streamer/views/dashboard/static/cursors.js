// The cursors and fields that correct a peak.

import { element, fromTemplate, setText } from "./dom.js";

const LATENCY = /^(\d+[.,]?\d*|[.,]\d+)$/;

// One peak has a line over the plot, to drag, and a field beneath it, to type into.
class Cursor {
  constructor(panel, step, name, actions) {
    Object.assign(this, { panel, step, name, actions, typing: false, dragging: false });
    this.field = fromTemplate("peak");
    this.input = this.field.querySelector("input");
    setText(this.field.querySelector("bdi"), name);
    this.field.querySelector("button").onclick = () => actions.correct({ step, peak: name, latency_ms: null });
    this.line = element("div", "", "cursor");
    this.line.dataset.peak = name;
    this.line.title = `Drag to correct ${name}`;
    this.followTyping();
    this.followDragging();
  }

  followTyping() {
    const { input, actions } = this;
    input.oninput = () => {
      if (!this.typing) actions.hold(this.step);
      this.typing = true;
    };
    input.onkeydown = (event) => {
      if (event.key === "Escape") input.value = "";
      if (event.key === "Enter" || event.key === "Escape") input.blur();
    };
    input.onblur = () => {
      if (!this.typing) return;
      this.typing = false;
      actions.hold(null);
      const text = input.value.trim();
      const latency = LATENCY.test(text) ? Number(text.replace(",", ".")) : null;
      if (text && latency === null) {
        actions.fail(`Could not correct ${this.name}. “${text}” is not a latency. Type one in ms, such as 104.5.`);
      }
      if (latency === null || latency === this.latency) this.restore();
      else this.send(latency);
    };
  }

  followDragging() {
    const { line, panel } = this;
    line.onpointerdown = (event) => line.setPointerCapture(event.pointerId);
    line.onpointermove = (event) => {
      if (!line.hasPointerCapture(event.pointerId) || !event.movementX) return;
      this.dragging = true;
      const latency = panel.scale.invert(event.clientX - line.parentElement.getBoundingClientRect().left);
      this.show(Math.max(0, Math.min(latency, Math.floor(panel.chart.x_range[1]))));
    };
    line.onlostpointercapture = () => {
      if (this.dragging) this.send(this.latency);
      this.dragging = false;
    };
  }

  async send(latency) {
    this.show(Math.round(10 * latency) / 10);
    const refusal = await this.actions.correct({ step: this.step, peak: this.name, latency_ms: this.latency });
    if (refusal) this.restore();
  }

  take(peak) {
    this.filed = peak.latency_ms;
    setText(this.field.querySelector("small"), peak.corrected ? peak.automatic : "");
    this.field.querySelector("button").hidden = !peak.corrected;
    for (const each of [this.field, this.line]) each.classList.toggle("corrected", peak.corrected);
    this.restore();
  }

  // Back to what the service has, unless the operator is at work on this peak.
  restore() {
    if (!this.typing && !this.dragging) this.show(this.filed);
  }

  show(latency) {
    this.latency = latency;
    const text = latency?.toFixed(1) ?? "";
    if (this.input.value !== text) this.input.value = text;
    this.place();
  }

  place() {
    const { scale, view } = this.panel;
    this.line.hidden = !scale || this.latency === null;
    if (this.line.hidden) return;
    const { top, height } = view.frame.bbox;
    Object.assign(this.line.style, { left: `${scale.compute(this.latency)}px`, top: `${top}px`, height: `${height}px` });
  }
}

// Of `actions`, `correct` gives the service's refusal, `hold` keeps a step in the plots, and `fail` shows a cause.
export class Cursors {
  constructor(panel, actions) {
    Object.assign(this, { panel, actions, names: null, cursors: [] });
    this.lines = element("div", "", "cursors");
    this.fields = element("fieldset", "", "peaks controls");
    panel.target.before(this.lines);
    panel.root.append(this.fields);
  }

  take(part) {
    const peaks = part?.peaks ?? [];
    const names = JSON.stringify([part?.step, peaks.map((peak) => peak.name)]);
    if (names !== this.names) {
      this.names = names;
      // A field that is removed loses the focus, which must not file half a number.
      for (const cursor of this.cursors) {
        if (cursor.typing) this.actions.hold(null);
        cursor.typing = cursor.dragging = false;
      }
      this.cursors = peaks.map((peak) => new Cursor(this.panel, part.step, peak.name, this.actions));
      this.lines.replaceChildren(...this.cursors.map((cursor) => cursor.line));
      this.fields.replaceChildren(...this.cursors.map((cursor) => cursor.field));
      if (part) this.fields.append(element("small", "Drag a cursor, or type, to correct a peak."));
    }
    peaks.forEach((peak, at) => this.cursors[at].take(peak));
  }

  // After each frame, since the plot may have been laid out anew.
  place() {
    for (const cursor of this.cursors) cursor.place();
  }
}
