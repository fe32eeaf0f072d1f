// The connection to the dashboard's server, and the buttons.

import { showAlarms } from "./alarm.js";
import { Panel } from "./charts.js";
import { Cursors } from "./cursors.js";
import { ask, askForSettings, askForSubject, closeDialogs } from "./dialogs.js";
import { byId, setText } from "./dom.js";
import { showExam, showReport } from "./exam.js";
import { showTrace } from "./trace.js";
import { showCards, showChannels, showDifferences, showHead, showQuality, showState } from "./text.js";

const SILENT_MS = 4000;
const RETRY_MS = 1000;
const FAILURE_MS = 10000;
const NO_ANSWER = "The dashboard's process does not answer.";
const VERBS = { baseline: "take a baseline", attend: "say whether the subject looks", set: "change the settings" };

const panels = Array.from({ length: 9 }, () => new Panel(byId("charts")));
const cursors = new Cursors(panels[0], {
  correct: (fields) => press("correct", fields),
  hold: (step) => {
    stepInHand = step;
    sendChoice();
  },
  fail: showFailure,
});
const show = {
  trace: showTrace,
  exam: showExam,
  cursors: (part) => cursors.take(part),
  head: takeHead,
  alarms: showAlarms,
  settings: (part) => (settings = part),
  cards: showCards,
  quality: showQuality,
  differences: showDifferences,
  channels: showChannels,
  ...Object.fromEntries(panels.map((panel, at) => [`chart${at}`, (chart) => panel.draw(chart)])),
};
const choice = { condition: null, channel: null, scalp: false, ...JSON.parse(sessionStorage.getItem("choice")) };
// The presses that await their answers, which come in order.
const unanswered = [];
let socket = null;
let stepInHand = null;
let earlierSession = null;
let head = null;
let heardMs = 0;
let failureTimer = 0;
let settings = null;
let drawing = Promise.resolve();

function send(request) {
  if (socket?.readyState === WebSocket.OPEN) socket.send(JSON.stringify(request));
}

function sendChoice() {
  send({ type: "choose", ...choice, condition: stepInHand ?? choice.condition, earlier_session: earlierSession });
}

function takeHead(next) {
  if (next.label !== head?.label && document.activeElement !== byId("label")) byId("label").value = next.label ?? "";
  head = next;
  showHead(head);
  for (const buttons of document.querySelectorAll(".controls")) buttons.disabled = !head.can_press;
  byId("baseline").hidden = byId("sound-choice").hidden = !head.has_baseline;
  setText(byId("pause"), head.paused ? "Resume" : "Pause");
  byId("pause").classList.toggle("resume", head.paused);
  setText(byId("attend"), head.attending ? "Looks away" : "Looks again");
  byId("attend").classList.toggle("resume", !head.attending);
}

async function drawFrame(frame, from) {
  if (from !== socket) return;
  await Promise.all(Object.entries(frame.parts).map(([name, part]) => show[name](part)));
  await Promise.all(panels.map((panel) => panel.painted));
  // A hidden page gets no animation frames, so it asks for no more until it is seen again.
  await new Promise(requestAnimationFrame);
  cursors.place();
  document.body.dataset.seq = frame.seq;
  heardMs = performance.now();
  if (from === socket) send({ type: "drawn" });
}

function showFailure(text) {
  clearTimeout(failureTimer);
  setText(byId("failure"), text ?? "");
  byId("failure").hidden = !text;
  if (text) failureTimer = setTimeout(showFailure, FAILURE_MS);
}

function disconnect(reason) {
  const old = socket;
  socket = null;
  old.close();
  earlierSession = head?.session ?? earlierSession;
  for (const settle of unanswered.splice(0)) settle(NO_ANSWER);
  for (const buttons of document.querySelectorAll(".controls")) buttons.disabled = true;
  closeDialogs();
  const stale = byId("cards").children.length ? "Not live: these are the last results that this page received" : "";
  if (head?.state === "stopped") showState("stopped", head.title, head.detail, stale);
  else showState("offline", "Disconnected", reason || `${NO_ANSWER} Trying again.`, stale);
  setTimeout(connect, RETRY_MS);
}

function connect() {
  const address = new URL(`live${location.search}`, location.href);
  address.protocol = address.protocol.replace("http", "ws");
  const made = (socket = new WebSocket(address));
  heardMs = performance.now();
  made.onopen = () => {
    // This may be the next subject's dashboard. If it has a report, it sends it.
    showReport(null);
    sendChoice();
  };
  made.onclose = (event) => made === socket && disconnect(event.reason);
  made.onmessage = (event) => {
    heardMs = performance.now();
    const message = JSON.parse(event.data);
    if (message.pressed) takeAnswer(message);
    else if (message.report) showReport(message.report);
    else if (message.last) for (const name of ["head", "exam", "cards"]) show[name](message.last.parts[name]);
    else drawing = drawing.then(() => drawFrame(message, made)).catch((error) => {
      console.error(error);
      if (made === socket) disconnect("This page could not draw the results. Try reloading it.");
    });
  };
}

function choose(change) {
  Object.assign(choice, change);
  sessionStorage.setItem("choice", JSON.stringify(choice));
  sendChoice();
}

// Gives why it was not carried out, or null.
async function press(action, fields = {}) {
  if (socket?.readyState !== WebSocket.OPEN) return NO_ANSWER;
  send({ type: "press", action, session: head.session, ...fields });
  return new Promise((settle) => unanswered.push(settle));
}

function takeAnswer({ pressed, failure }) {
  // A dialog shows its own.
  if (!document.querySelector("dialog[open]")) showFailure(failure && `Could not ${VERBS[pressed] ?? pressed}. ${failure}`);
  unanswered.shift()?.(failure);
}

// For a dialog. What it asks is meant for the session that was shown when it opened.
function pressLater(action) {
  const { session } = head;
  return (fields) => press(action, { ...fields, session });
}

// The first click may have put another button under the pointer, so the second counts for nothing.
function ignoreSecondClick(event) {
  if (event.detail < 2 || event.target.matches("input, select, textarea")) return;
  event.preventDefault();
  event.stopPropagation();
}

// In an examination it means Start, as in the stimulus window, whichever button was clicked last.
function takeSpaceBar(event) {
  if (event.key !== " " || byId("exam").hidden || event.target.matches("input") || document.querySelector("dialog[open]")) return;
  event.preventDefault();
  if (event.type === "keydown" && !event.repeat && byId("start").matches(":not([hidden], .deliberate)")) byId("start").click();
}

// The operator watches the child and not the page, so this needs a key.
function takeAttendKey(event) {
  const isTyped = event.target.matches("input:not([type=checkbox]), select") || document.querySelector("dialog[open]");
  const isChord = event.ctrlKey || event.metaKey || event.altKey;
  if (event.key?.toLowerCase() === "a" && !(isTyped || isChord || event.repeat)) byId("attend").click();
}

addEventListener("keydown", takeAttendKey);
addEventListener("click", ignoreSecondClick, { capture: true });
addEventListener("keydown", takeSpaceBar);
addEventListener("keyup", takeSpaceBar);
byId("pause").onclick = () => press(head.paused ? "resume" : "pause");
byId("attend").onclick = () => press("attend", { attending: !head.attending });
byId("baseline").onclick = () => press("baseline");
byId("label-form").onsubmit = (event) => {
  event.preventDefault();
  press("label", { label: byId("label").value.trim() });
  byId("label").blur();
};
for (const action of ["reset", "end"]) {
  byId(action).onclick = () => {
    const confirmed = pressLater(action);
    ask(`${action}-dialog`, () => confirmed());
  };
}
byId("begin").onclick = () => {
  const present = head.subject ? `The session of ${head.subject}` : "The present session";
  askForSubject(head.standby ? "" : `${present} ends, and its folder is closed.`, pressLater("begin"));
};
byId("settings").onclick = () => askForSettings(settings, pressLater("set"));
byId("channel").onchange = () => choose({ channel: byId("channel").value });
byId("scalp").checked = choice.scalp;
byId("scalp").onchange = () => choose({ scalp: byId("scalp").checked });
byId("cards").onclick = (event) => {
  const card = event.target.closest(".card");
  if (card) choose({ condition: card.getAttribute("aria-pressed") === "true" ? null : card.dataset.condition });
};
byId("start").onclick = () => {
  choose({ condition: null });
  press("start");
};
// Whichever window has the keys, Escape must stop the pattern.
addEventListener("keydown", (event) => {
  if (event.key === "Escape" && document.querySelector("#exam:not([hidden]) [data-state=running]")) press("pause");
});
byId("steps").onclick = (event) => {
  const step = event.target.closest(".step");
  const action = event.target.dataset.action;
  if (action) press(action, { step: step.dataset.step });
  else if (step) choose({ condition: step.classList.contains("pinned") ? null : step.dataset.step });
};
// The size of type follows the window's, and a plot's is fixed when it is built.
addEventListener("resize", () => {
  drawing = drawing.then(() => Promise.all(panels.map((panel) => panel.chart && panel.draw(panel.chart))));
});

// A server that hangs, or a network that drops, closes nothing. Two looks in a row must find
// silence, since after this page itself was held up the frames may simply be waiting their turn.
let suspected = false;
setInterval(() => {
  const silent = socket !== null && !document.hidden && performance.now() - heardMs > SILENT_MS;
  if (silent && suspected) disconnect();
  suspected = silent;
}, RETRY_MS / 2);

connect();
