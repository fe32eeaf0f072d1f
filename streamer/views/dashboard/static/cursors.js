// The cursors and fields that correct a peak.

import { byId, element, fromTemplate, setText } from "./dom.js";

const LATENCY = /^(\d+[.,]?\d*|[.,]\d+)$/;

// One peak has a line over the plot, to drag, and a field beneath it, to type into.
class Cursor {
  constructor(owner, step, name) {
    const { actions } = owner;
    Object.assign(this, { owner, step, name, actions, key: `${name} ${step}`, typing: false, dragging: false });
    this.field = fromTemplate("peak");
    this.input = this.field.querySelector("input");
    setText(this.field.querySelector("bdi"), name);
    this.field.querySelector("button").onclick = () => {
      this.refuse(null);
      actions.correct({ step, peak: name, latency_ms: null });
    };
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
      if (event.key === "Enter") input.blur();
    };
    input.addEventListener("typingcancelled", () => {
      if (this.typing) actions.hold(null);
      this.typing = false;
      this.refuse(null);
    });
    input.onblur = () => {
      if (!this.typing) return;
      this.typing = false;
      actions.hold(null);
      const text = input.value.trim();
      const latency = LATENCY.test(text) ? Number(text.replace(",", ".")) : null;
      if (text && latency === null) this.refuse(text, `“${text}” is not a latency. Type one in ms, such as 104.5.`);
      else if (latency === null || latency === this.filed) this.refuse(null);
      else this.send(latency, text);
    };
  }

  followDragging() {
    const { line } = this;
    line.onpointerdown = (event) => line.setPointerCapture(event.pointerId);
    line.onpointermove = (event) => {
      if (!line.hasPointerCapture(event.pointerId) || !event.movementX) return;
      this.dragging = true;
      const { panel } = this.owner;
      const latency = panel.scale.invert(event.clientX - line.parentElement.getBoundingClientRect().left);
      this.show(Math.max(0, Math.min(latency, Math.floor(panel.chart.x_range[1]))));
    };
    line.onlostpointercapture = () => {
      if (this.dragging) this.send(this.latency);
      this.dragging = false;
    };
  }

  send(latency, typed) {
    this.show(Math.round(10 * latency) / 10);
    const { owner, step, name } = this;
    owner.answered = this.actions.correct({ step, peak: name, latency_ms: this.latency }).then((refusal) => {
      if (refusal) this.refuse(typed ?? latency.toFixed(1), refusal);
      else owner.refuse(this.key, null);
    });
  }

  // What was refused stays in the field with its cause, until it is mended or given up with null.
  refuse(text, cause) {
    this.owner.refuse(this.key, text && { step: this.step, name: this.name, text, cause });
    this.owner.cursors.find((cursor) => cursor.key === this.key)?.restore();
  }

  take(peak) {
    this.filed = peak.latency_ms;
    Object.assign(this.field.querySelector("button"), { hidden: !peak.corrected, title: peak.automatic });
    for (const each of [this.field, this.line]) each.classList.toggle("corrected", peak.corrected);
    this.restore();
  }

  // Back to what the service has, unless the operator is at work on this peak.
  restore() {
    if (this.typing || this.dragging) return;
    this.show(this.filed);
    this.input.value = this.owner.refused.get(this.key)?.text ?? this.input.value;
  }

  show(latency) {
    this.latency = latency;
    const text = latency?.toFixed(1) ?? "";
    if (this.input.value !== text) this.input.value = text;
    this.place();
  }

  place() {
    const { scale, view } = this.owner.panel;
    this.line.hidden = !scale || this.latency === null;
    if (this.line.hidden) return;
    const { top, height } = view.frame.bbox;
    Object.assign(this.line.style, { left: `${scale.compute(this.latency)}px`, top: `${top}px`, height: `${height}px` });
  }
}

// Of `actions`, `correct` gives the service's refusal, and `hold` keeps a step in the plots.
export class Cursors {
  constructor(actions) {
    Object.assign(this, { actions, names: null, cursors: [], refused: new Map(), answered: null });
    this.lines = element("div", "", "cursors");
  }

  take(part, panel) {
    const peaks = part?.peaks ?? [];
    const names = JSON.stringify([part?.step, peaks.map((peak) => peak.name)]);
    if (part && panel !== this.panel) {
      this.panel = panel;
      panel.target.before(this.lines);
    }
    if (names !== this.names) {
      this.names = names;
      // A field that is removed loses the focus, which must not file half a number.
      for (const cursor of this.cursors) {
        if (cursor.typing) this.actions.hold(null);
        cursor.typing = cursor.dragging = false;
      }
      this.cursors = peaks.map((peak) => new Cursor(this, part.step, peak.name));
      this.lines.replaceChildren(...this.cursors.map((cursor) => cursor.line));
      byId("peaks").replaceChildren(...this.cursors.map((cursor) => cursor.field));
    }
    peaks.forEach((peak, at) => this.cursors[at].take(peak));
    this.showRefusals();
  }

  refuse(key, refusal) {
    if (refusal) this.refused.set(key, refusal);
    else this.refused.delete(key);
    this.showRefusals();
  }

  // A refusal lasts only while its step's peaks can be corrected.
  keep(steps) {
    for (const [key, { step }] of this.refused) if (!steps.includes(step)) this.refuse(key, null);
  }

  // The first refusal that stands, once the service has answered all that was sent.
  async obstacle() {
    await this.answered;
    return [...this.refused.values()][0];
  }

  showRefusals() {
    for (const { key, input } of this.cursors) input.ariaInvalid = this.refused.has(key);
    const { name, cause } = this.cursors.map(({ key }) => this.refused.get(key)).find(Boolean) ?? {};
    setText(byId("refusal"), name ? `${name} was not corrected. ${cause} Escape in its field gives it up.` : "");
  }

  // After each frame, since the plot may have been laid out anew.
  place() {
    for (const cursor of this.cursors) cursor.place();
  }
}
