// A change of the response: a banner that is seen across a room, and a sound for those who ask for it.

import { byId, element, setList } from "./dom.js";

const REPEAT_MS = 5000;
let audio = null;
let lasting = [];

function beep() {
  if (!lasting.length || !byId("sound").checked || document.body.dataset.state !== "running") return;
  for (const [at, hz] of [880, 660, 880].entries()) {
    const tone = new OscillatorNode(audio, { frequency: hz });
    tone.connect(new GainNode(audio, { gain: 0.3 })).connect(audio.destination);
    tone.start(audio.currentTime + 0.25 * at);
    tone.stop(audio.currentTime + 0.25 * at + 0.18);
  }
}

export function showAlarms(alarms) {
  setList(byId("alarms"), alarms, ({ time, text, since, kind }) => {
    const item = element("li", "", kind);
    item.append(element("time", time), " ", element("b", text), element("span", since));
    return item;
  });
  const before = lasting;
  lasting = alarms.filter((alarm) => alarm.kind === "lasts").map((alarm) => alarm.id);
  document.body.classList.toggle("alarmed", lasting.length > 0);
  if (lasting.some((id) => !before.includes(id))) beep();
}

// A browser lets a page sound only after a click.
byId("sound").onchange = () => {
  audio ??= new AudioContext();
  beep();
};
setInterval(beep, REPEAT_MS);
