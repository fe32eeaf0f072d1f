// The keys that work wherever the focus is, and the guards against a press that was not meant.

import { byId } from "./dom.js";

const FIELD = "input:not([type=checkbox]), textarea";
const isAsking = () => document.querySelector("dialog[open]") !== null;
let untyped = "";

// The first click may have put another button under the pointer, so the second counts for nothing.
function ignoreSecondClick(event) {
  if (event.detail < 2 || event.target.matches("input, select, textarea")) return;
  event.preventDefault();
  event.stopPropagation();
}

// In an examination it means Start, as in the stimulus window, whichever button was clicked last.
function takeSpaceBar(event) {
  if (event.key !== " " || byId("exam").hidden || event.target.matches("input") || isAsking()) return;
  event.preventDefault();
  if (event.type === "keydown" && !event.repeat && byId("start").matches(":not([hidden], .deliberate)")) byId("start").click();
}

// The operator watches the child and not the page, so this needs a key.
function takeAttendKey(event) {
  const isTyped = event.target.matches(`${FIELD}, select`) || isAsking();
  const isChord = event.ctrlKey || event.metaKey || event.altKey;
  if (event.key?.toLowerCase() !== "a" || isTyped || isChord || event.repeat) return;
  if (byId("attend").checkVisibility()) byId("attend").click();
}

// In a field it cancels the typing. Elsewhere it must stop the pattern, whichever window has the keys.
function takeEscape(event, pause) {
  const field = event.target;
  if (event.key !== "Escape") return;
  if (field.matches(FIELD)) {
    // With nothing to cancel, a dialog closes as any other does.
    if (isAsking() && field.value === untyped) return;
    event.preventDefault();
    field.value = untyped;
    field.dispatchEvent(new Event("typingcancelled"));
    if (!isAsking()) field.blur();
  } else if (document.querySelector("#exam:not([hidden]) [data-state=running]")) pause();
}

export function listenToKeys(pause) {
  addEventListener("focusin", (event) => (untyped = event.target.value));
  addEventListener("click", ignoreSecondClick, { capture: true });
  addEventListener("keydown", takeAttendKey);
  addEventListener("keydown", takeSpaceBar);
  addEventListener("keyup", takeSpaceBar);
  addEventListener("keydown", (event) => takeEscape(event, pause));
}
