// The dialogs that ask before an action: a subject, the settings, the sheet's words, the end and a reset.

import { byId, setText } from "./dom.js";

// It stays open until `act` gives no refusal, so that nothing typed is lost to a mistake.
export function ask(id, act) {
  const dialog = byId(id);
  const [form, fields, refusal] = ["form", "fieldset", ".refusal"].map((each) => dialog.querySelector(each));
  setText(refusal, "");
  dialog.querySelector(".cancel").onclick = () => dialog.close();
  form.onsubmit = async (event) => {
    event.preventDefault();
    const focused = document.activeElement;
    fields.disabled = true;
    setText(refusal, "");
    const failure = await act(form.elements);
    fields.disabled = false;
    if (!failure) return dialog.close();
    setText(refusal, failure);
    focused.focus();
  };
  dialog.showModal();
}

export function closeDialogs() {
  for (const dialog of document.querySelectorAll("dialog[open]")) dialog.close();
}

export function askForSubject(present, begin) {
  byId("begin-dialog").querySelector("form").reset();
  setText(byId("begin-closes"), present);
  ask("begin-dialog", ({ subject, age, sex }) =>
    begin({ subject: subject.value.trim(), age: age.value ? age.valueAsNumber : null, sex: sex.value || null }));
}

// How a setting is written into its fields, and read from them. An empty field is null, which is the default.
const list = (mark, gap) => ({
  write: (value) => [[value].flat().join(mark + gap)],
  read: ([text]) => text.split(mark).map((each) => each.trim()).filter(Boolean),
});
const KINDS = {
  text: { write: (value) => [value], read: ([text]) => text },
  json: { write: (value) => [JSON.stringify(value)], read: ([text]) => JSON.parse(text) },
  number: { write: (value) => [value], read: ([text]) => Number(text) },
  pair: { write: (value) => value, read: (texts) => texts.map(Number) },
  commas: list(",", " "),
  lines: list("\n", ""),
};

// Only what the operator has changed is sent, so that nobody else's change is undone.
export function askForSettings({ given, methods }, set) {
  const method = byId("settings-dialog").querySelector("[data-setting=method] select");
  const names = new Set([...methods, given.method].filter(Boolean));
  method.replaceChildren(new Option("default", ""), ...[...names].map((name) => new Option(name)));
  const rows = [...byId("settings-dialog").querySelectorAll("[data-setting]")].map((row) => {
    const { setting, kind } = row.dataset;
    const inputs = [...row.querySelectorAll("input, select, textarea")];
    const texts = given[setting] == null ? [] : KINDS[kind].write(given[setting]);
    inputs.forEach((input, at) => (input.value = texts[at] ?? ""));
    const typed = () => inputs.map((input) => input.value.trim());
    return { setting, kind, typed, before: String(typed()), name: row.firstElementChild.textContent };
  });
  ask("settings-dialog", () => {
    const settings = {};
    for (const { setting, kind, typed, before, name } of rows) {
      const texts = typed();
      if (String(texts) === before) continue;
      if (texts.some(Boolean) && !texts.every(Boolean)) return `${name} needs both its ends, or neither.`;
      settings[setting] = texts.some(Boolean) ? KINDS[kind].read(texts) : null;
    }
    return Object.keys(settings).length ? set({ settings }) : null;
  });
}

// The service never tells the patient's name, so a field is sent only once it differs from what this page knows.
let signed = {};

export function forgetSigning() {
  signed = {};
  byId("sign-dialog").querySelector("form").reset();
}

// Enter after the operator's name must not end the examination.
byId("sign-dialog").addEventListener("keydown", (event) => {
  if (event.key !== "Enter" || !event.target.matches("input")) return;
  event.preventDefault();
  const stops = [...event.currentTarget.querySelectorAll("input, textarea, .go")];
  stops[stops.indexOf(event.target) + 1].focus();
});

// `stored` are the fields that the examination keeps. With `finish`, that follows.
export function askForSigning(stored, sign, finish) {
  const fields = byId("sign-dialog").querySelector("form").elements;
  for (const [name, text] of Object.entries(stored)) if (text !== (signed[name] ?? "")) fields[name].value = signed[name] = text;
  setText(byId("sign-dialog").querySelector("h2"), finish ? "Finish the examination?" : "For the sheet to sign");
  setText(byId("sign-dialog").querySelector(".go"), finish ? "Finish and write the report" : "Save");
  byId("sign-finishes").hidden = !finish;
  ask("sign-dialog", async (elements) => {
    const typed = [...elements].filter((each) => each.name).map((each) => [each.name, each.value.trim()]);
    const changed = typed.filter(([name, text]) => text !== (signed[name] ?? ""));
    const refusal = changed.length ? await sign(Object.fromEntries(changed)) : null;
    if (refusal) return refusal;
    signed = Object.fromEntries(typed);
    return finish?.();
  });
}
