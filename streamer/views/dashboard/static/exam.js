// An examination's steps, and its report.

import { byId, element, fromTemplate, setList, setText } from "./dom.js";
import { badge } from "./results.js";

export function showExam(exam) {
  document.body.classList.toggle("exam", Boolean(exam));
  document.body.classList.toggle("steady", Boolean(exam?.is_steady));
  byId("exam").hidden = !exam;
  byId("settings").hidden = Boolean(exam?.has_begun);
  showStepBar(exam?.steps.find((step) => step.focused && step.state !== "running" && !exam.is_steady));
  if (!exam) return;
  setText(byId("exam-title"), exam.title);
  setText(byId("prompt"), exam.prompt);
  setText(byId("start"), exam.finishes ? `${exam.start}…` : exam.start ?? "");
  byId("start").hidden = !exam.start;
  byId("start").classList.toggle("deliberate", exam.is_deliberate || exam.finishes);
  const list = byId("steps");
  while (list.children.length > exam.steps.length) list.lastElementChild.remove();
  exam.steps.forEach((step, at) => {
    const root = list.children[at] ?? list.appendChild(fromTemplate("step"));
    for (const name of ["name", "result", "progress"]) setText(root.querySelector(`.${name}`), step[name]);
    setList(root.querySelector(".badge"), step.standing ? [step.standing] : [], badge);
    if (step.current && !root.classList.contains("current")) root.scrollIntoView({ block: "nearest" });
    for (const name of ["current", "focused", "pinned"]) root.classList.toggle(name, step[name]);
    for (const name of ["skip", "repeat"]) root.querySelector(`[data-action=${name}]`).hidden = !step[`can_${name}`];
    Object.assign(root.dataset, { step: step.id, state: step.state });
    Object.assign(root.querySelector("progress"), { hidden: step.share === null, value: step.share ?? 0 });
  });
}

// Beneath the plots, of the step in focus.
function showStepBar(step) {
  byId("step-bar").hidden = !step;
  if (!step) return;
  byId("step-bar").dataset.step = step.id;
  byId("step-bar").ariaLabel = `Peaks of ${step.name}`;
  const notes = [...step.flags.map((text) => [text, "flag"]), [step.certainty]];
  setList(byId("step-notes"), notes, (note) => element("span", ...note));
}

// The page keeps its own copy: it may not link to a file, and the dashboard's process ends with the examination.
export function showReport(report) {
  const link = byId("report").querySelector("a");
  URL.revokeObjectURL(link.href);
  byId("report").hidden = !report;
  if (!report) return;
  link.href = URL.createObjectURL(new Blob([report.html], { type: "text/html; charset=utf-8" }));
  setText(byId("report").querySelector("bdi"), report.path);
  byId("report").scrollIntoView({ block: "center" });
}
