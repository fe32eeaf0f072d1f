// The table of results (streamer/views/results_table/description.py), and its line at the top.

import { byId, element, setList } from "./dom.js";

export const badge = ({ word, standing }) => element("span", word, `standing ${standing ?? "plain"}`);

function holding(tag, className, ...children) {
  const made = element(tag, "", className);
  made.append(...children.filter(Boolean));
  return made;
}

function cell(result, tag = "td", limits = "") {
  if (!result) return element(tag);
  const { value, marks, word, interval, standing, is_measured } = result;
  const figure = holding("span", `datum is-${standing}`, element(is_measured ? "b" : "span", value), marks && element("sup", marks));
  const beneath = [interval, limits && `limits ${limits}`].filter(Boolean).map((text) => element("span", `${text} `));
  return holding(tag, "cell", figure, " ", word && badge(result), " ", holding("small", "", ...beneath));
}

function makeTable({ columns, sections, between }) {
  const heading = (text) => holding("th", "", element("bdi", text));
  const titles = [...columns, ...(between ? [between] : [])];
  const makeRow = ({ measure, name, results, limits, difference, difference_limits }) => {
    // A row of two conditions has nothing under each, and a long name.
    const isOfPair = measure === "latency_difference" || measure === "amplitude_ratio";
    const first = Object.assign(heading(name), { scope: "row", colSpan: isOfPair ? Math.max(titles.length - 1, 1) : 1 });
    if (limits) first.append(" ", element("small", `limits ${limits}`));
    const last = between && cell(difference, "td", difference?.standing && difference_limits);
    if (isOfPair) last.colSpan = titles.length + 1 - first.colSpan;
    return holding("tr", isOfPair ? "pair" : "", first, ...(isOfPair ? [] : results.map((result) => cell(result))), last);
  };
  const bodies = sections.map(({ title, rows }) => {
    const top = title && holding("tr", "section", Object.assign(heading(title), { colSpan: titles.length + 1 }));
    return holding("tbody", "", top, ...rows.map(makeRow));
  });
  return holding("table", "", holding("thead", "", holding("tr", "", element("td"), ...titles.map(heading))), ...bodies);
}

export function showResults(table) {
  const finding = byId("finding");
  finding.hidden = !table?.finding;
  finding.className = `is-${table?.standing}`;
  const lines = table ? [["b", table.finding], ["small", table.reservations]] : [];
  setList(finding, lines, (line) => element(...line));
  setList(byId("results"), table?.sections.length ? [table] : [], ({ notes, caption }) => {
    const numbered = notes.map((note, at) => holding("p", "note", element("sup", at + 1), ` ${note}.`));
    return holding("div", "", makeTable(table), ...numbered, element("p", caption, "caption"));
  });
}

// Beneath the cards, the table's cells that compare conditions.
export function showDifferences(items) {
  setList(byId("differences"), items ?? [], ([name, result]) =>
    holding("li", "", element("bdi", name), cell({ ...result, marks: "" }, "span")));
}
