// An examination's steps, and its report.

import { byId, element, fromTemplate, setList, setText } from "./dom.js";

export function showExam(exam) {
  document.body.classList.toggle("exam", Boolean(exam));
  byId("exam").hidden = !exam;
  if (!exam) return;
  setText(byId("exam-title"), exam.title);
  setText(byId("prompt"), exam.prompt);
  setText(byId("start"), exam.start ?? "");
  byId("start").hidden = !exam.start;
  byId("start").classList.toggle("deliberate", exam.is_deliberate);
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
