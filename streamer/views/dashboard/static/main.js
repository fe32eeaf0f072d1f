// The connection to the dashboard's server, and the buttons.

import { showAlarms } from "./alarm.js";
import { Panel } from "./charts.js";
import { Cursors } from "./cursors.js";
import { ask, askForSettings, askForSigning, askForSubject, closeDialogs, forgetSigning } from "./dialogs.js";
import { byId, setText } from "./dom.js";
import { showExam, showReport } from "./exam.js";
import { listenToKeys } from "./keys.js";
import { showDifferences, showResults } from "./results.js";
import { showCap, showChecks, showTrace } from "./setup.js";
import { showCards, showChannels, showHead, showState, showViews } from "./text.js";

const SILENT_MS = 4000;
const RETRY_MS = 1000;
const FAILURE_MS = 10000;
const NO_ANSWER = "The dashboard's process does not answer.";
const VERBS = { baseline: "take a baseline", attend: "say whether the subject looks", set: "change the settings" };
const NO_CHOICE = { view: null, condition: null, channel: null };

const panels = [];
const cursors = new Cursors({
  correct: (fields) => press("correct", fields),
  hold: (step) => {
    stepInHand = step;
    sendChoice();
  },
});
// In the order in which a frame's parts are shown. Its charts come last.
const show = {
  head: takeHead,
  views: takeViews,
  exam: takeExam,
  cursors: (part) => cursors.take(part, part && panelAt(part.place)),
  settings: (part) => (settings = part),
  alarms: showAlarms,
  cards: showCards,
  results: showResults,
  differences: showDifferences,
  checks: showChecks,
  cap: showCap,
  trace: showTrace,
  channels: showChannels,
};
const choice = { ...NO_CHOICE, session: null, ...JSON.parse(sessionStorage.getItem("choice")) };
// The presses that await their answers, which come in order.
const unanswered = [];
let socket = null;
let stepInHand = null;
let earlierSession = null;
let head = null;
let isFirstFrame = true;
let heardMs = 0;
let failureTimer = 0;
let settings = null;
let views = null;
let exam = null;
let drawing = Promise.resolve();

function send(request) {
  if (socket?.readyState === WebSocket.OPEN) socket.send(JSON.stringify(request));
}

function sendChoice() {
  send({ type: "choose", ...choice, condition: stepInHand ?? choice.condition, earlier_session: earlierSession });
}

function panelAt(place) {
  while (panels.length <= place) panels.push(new Panel(byId("charts")));
  return panels[place];
}

// Nothing that was chosen or typed for one subject is left for the next.
function enterSession(session) {
  stepInHand = null;
  closeDialogs();
  forgetSigning();
  showFailure(null);
  cursors.keep([]);
  choose({ ...NO_CHOICE, session });
}

function takeViews(next) {
  const movedOn = exam && views && next.stage !== views.stage;
  views = next;
  showViews(views);
  if (movedOn) choose({ view: null, condition: null });
}

function takeExam(next) {
  // The question is void once another step is to come, and its answer would start that.
  if (exam?.finishes && !next?.finishes) closeDialogs();
  exam = next;
  showExam(exam);
  cursors.keep(exam?.steps.filter((step) => step.can_correct).map((step) => step.id) ?? []);
}

function takeHead(next) {
  if (next.session && next.session !== choice.session) enterSession(next.session);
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
  // A new connection does not know what the last one left on the page.
  if (isFirstFrame) {
    for (const name of ["cap", "trace", ...panels.map((_, at) => `chart${at}`)]) frame.parts[name] ??= null;
    isFirstFrame = false;
  }
  for (const name of Object.keys(show)) if (name in frame.parts) show[name](frame.parts[name]);
  const charts = Object.entries(frame.parts).filter(([name]) => name.startsWith("chart"));
  await Promise.all(charts.map(([name, chart]) => panelAt(Number(name.slice(5))).draw(chart, views.share_scale)));
  markFocus();
  await Promise.all(panels.map((panel) => panel.painted));
  // A hidden page gets no animation frames, so it asks for no more until it is seen again.
  await new Promise(requestAnimationFrame);
  cursors.place();
  document.body.dataset.seq = frame.seq;
  heardMs = performance.now();
  if (from === socket) send({ type: "drawn" });
}

// In the review, a step's plot is also the button that chooses it.
function markFocus() {
  const focused = exam?.steps.find((step) => step.focused)?.id;
  panels.forEach(({ root }, at) => {
    const step = views.shown === "review" && views.steps[at];
    if (step) Object.assign(root.dataset, { step });
    else delete root.dataset.step;
    root.tabIndex = step ? 0 : -1;
    root.classList.toggle("focused", Boolean(step) && step === focused);
  });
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
  const stale = document.querySelector(".card, .step") ? "Not live: these are the last results that this page received" : "";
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
    isFirstFrame = true;
  };
  made.onclose = (event) => made === socket && disconnect(event.reason);
  made.onmessage = (event) => {
    heardMs = performance.now();
    const message = JSON.parse(event.data);
    if (message.pressed) takeAnswer(message);
    else if (message.report) showReport(message.report);
    else if (message.last) for (const name of ["head", "exam", "cards", "results"]) show[name](message.last.parts[name]);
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
  const isShownInPlace = pressed === "correct" || document.querySelector("dialog[open]");
  showFailure(failure && !isShownInPlace ? `Could not ${VERBS[pressed] ?? pressed}. ${failure}` : null);
  unanswered.shift()?.(failure);
}

// For a dialog. What it asks is meant for the session that was shown when it opened.
function pressLater(action) {
  const { session } = head;
  return (fields) => press(action, { ...fields, session });
}

async function finish() {
  const refusal = await cursors.obstacle();
  if (refusal) {
    choose({ view: "review", condition: refusal.step, channel: null });
    showFailure(`Cannot finish, since “${refusal.text}” was refused for ${refusal.name}. Mend it, or give it up.`);
  } else if (exam?.finishes) askForSigning(exam.signed, pressLater("sign"), pressLater("start"));
}

listenToKeys(() => press("pause"));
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
byId("comment").onclick = () => askForSigning(exam.signed, pressLater("sign"));
byId("invert").onclick = () => press("set", { settings: { invert: !settings.given.invert } });
byId("views").onclick = (event) => event.target.value && choose({ view: event.target.value });
byId("charts").onclick = byId("charts").onkeydown = (event) => {
  const step = event.target.closest(".panel")?.dataset.step;
  if (step && (event.type === "click" || event.key === "Enter")) choose({ condition: step });
};
byId("enlarge").onclick = () => choose({ view: "recording", condition: byId("step-bar").dataset.step });
byId("repeat").onclick = () => press("repeat", { step: byId("step-bar").dataset.step });
byId("cards").onclick = (event) => {
  const card = event.target.closest(".card");
  if (card) choose({ condition: card.getAttribute("aria-pressed") === "true" ? null : card.dataset.condition });
};
byId("start").onclick = () => {
  if (exam.finishes) return finish();
  choose({ view: null, condition: null });
  press("start");
};
byId("steps").onclick = (event) => {
  const step = event.target.closest(".step");
  const action = event.target.dataset.action;
  if (action) press(action, { step: step.dataset.step });
  else if (step) choose({ condition: step.classList.contains("pinned") ? null : step.dataset.step });
};
// The size of type follows the window's, and a plot's is fixed when it is built.
addEventListener("resize", () => {
  drawing = drawing.then(() => Promise.all(panels.map((panel) => panel.chart && panel.draw(panel.chart, views.share_scale))));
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
