// The connection to the dashboard's server, and the buttons.

import { Panel } from "./charts.js";
import { byId, setText } from "./dom.js";
import { Cursors, showExam } from "./exam.js";
import { showTrace } from "./trace.js";
import { showCards, showChannels, showDifferences, showHead, showQuality, showState } from "./text.js";

const SILENT_MS = 4000;
const RETRY_MS = 1000;
const FAILURE_MS = 10000;

const panels = Array.from({ length: 6 }, () => new Panel(byId("charts")));
const cursors = new Cursors(panels[0], (fields) => press("correct", fields));
const show = {
  trace: showTrace,
  exam: showExam,
  cursors: (part) => cursors.take(part),
  head: takeHead,
  cards: showCards,
  quality: showQuality,
  differences: showDifferences,
  channels: showChannels,
  ...Object.fromEntries(panels.map((panel, at) => [`chart${at}`, (chart) => panel.draw(chart)])),
};
const choice = { condition: null, channel: null, ...JSON.parse(sessionStorage.getItem("choice")) };
let socket = null;
let head = null;
let heardMs = 0;
let failureTimer = 0;
let sessionToReset = null;
let drawing = Promise.resolve();

function send(request) {
  if (socket?.readyState === WebSocket.OPEN) socket.send(JSON.stringify(request));
}

function takeHead(next) {
  if (next.label !== head?.label && document.activeElement !== byId("label")) byId("label").value = next.label ?? "";
  head = next;
  showHead(head);
  for (const buttons of document.querySelectorAll("fieldset")) buttons.disabled = !head.can_press;
  setText(byId("pause"), head.state === "paused" ? "Resume" : "Pause");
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
  for (const buttons of document.querySelectorAll("fieldset")) buttons.disabled = true;
  byId("confirm").close();
  const stale = byId("cards").children.length ? "Not live: these are the last results that this page received" : "";
  if (head?.state === "stopped") showState("stopped", head.title, head.detail, stale);
  else showState("offline", "Disconnected", reason || "The dashboard's process does not answer. Trying again.", stale);
  setTimeout(connect, RETRY_MS);
}

function connect() {
  const address = new URL(`live${location.search}`, location.href);
  address.protocol = address.protocol.replace("http", "ws");
  const made = (socket = new WebSocket(address));
  heardMs = performance.now();
  made.onopen = () => send({ type: "choose", ...choice });
  made.onclose = (event) => made === socket && disconnect(event.reason);
  made.onmessage = (event) => {
    heardMs = performance.now();
    const message = JSON.parse(event.data);
    if (message.pressed) showFailure(message.failure && `Could not ${message.pressed}. ${message.failure}`);
    else drawing = drawing.then(() => drawFrame(message, made)).catch((error) => {
      console.error(error);
      if (made === socket) disconnect("This page could not draw the results. Try reloading it.");
    });
  };
}

function choose(change) {
  Object.assign(choice, change);
  sessionStorage.setItem("choice", JSON.stringify(choice));
  send({ type: "choose", ...choice });
}

function press(action, fields = {}) {
  send({ type: "press", action, session: head.session, ...fields });
}

byId("pause").onclick = () => press(head.state === "paused" ? "resume" : "pause");
byId("label-form").onsubmit = (event) => {
  event.preventDefault();
  press("label", { label: byId("label").value.trim() });
  byId("label").blur();
};
byId("reset").onclick = () => {
  sessionToReset = head.session;
  byId("confirm").showModal();
};
byId("cancel-reset").onclick = () => byId("confirm").close();
byId("confirm-reset").onclick = () => {
  byId("confirm").close();
  press("reset", { session: sessionToReset });
};
byId("channel").onchange = () => choose({ channel: byId("channel").value });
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
