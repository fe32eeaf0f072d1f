// Draws the server's charts (streamer/views/charts/chart.py) with BokehJS.

import { element, fromTemplate, setList, setText } from "./dom.js";

const INK = "#1b2631";
const FONT = getComputedStyle(document.documentElement).fontFamily;
const DASHES = { solid: [], dashed: [9, 3], dotted: [2, 3], dashdot: [14, 3, 3, 3] };
const MARKERS = { plus: "cross", minus: "dash", cross: "x" };
const DECADES = Array.from({ length: 14 }, (_, at) => 10 ** (at - 4));
const LAYERS = {
  boxes: ["left", "right", "bottom", "top", "colour", "alpha"],
  stems: ["x", "low", "high", "colour", "width", "alpha"],
  lines: ["x", "y", "colour", "width", "dash", "alpha"],
  dots: ["x", "y", "colour", "fill", "shape", "size"],
  notes: ["x", "y", "text", "baseline", "offset", "align", "size", "style"],
  picture: ["image", "x", "y", "dw", "dh"],
};
const field = (name) => ({ field: name });
const rem = () => parseFloat(getComputedStyle(document.documentElement).fontSize);

// A chart's layers as rows, in the order of the columns in LAYERS.
function rows(chart) {
  const zoom = rem() / 14;
  const [above, below, bold] = [["bottom", -6], ["top", 7], ["center", `${14 * zoom}px`, "bold"]];
  const small = ["top", 0, "left", `${11 * zoom}px`, "normal"];
  return {
    boxes: chart.boxes.map((b) => [...b.x, ...b.y, b.colour, b.alpha]),
    stems: chart.stems.flatMap((s) => s.x.map((x, i) => [x, s.low[i], s.high[i], s.colour, s.width * zoom, s.alpha])),
    lines: chart.lines.map((l) => [l.x, l.y, l.colour, l.width * zoom, DASHES[l.dash], l.alpha]),
    dots: chart.dots.flatMap((d) =>
      d.x.map((x, i) => [x, d.y[i], d.colour, d.filled ? d.colour : "#ffffff", MARKERS[d.shape] ?? d.shape, d.size * zoom])),
    notes: chart.notes.map((n) => [n.x, n.y, n.text, ...(n.small ? small : [...(n.above ? above : below), ...bold])]),
    picture: chart.picture ? [pictureRow(chart.picture)] : [],
  };
}

function pictureRow({ x, y, columns, cells, scale, has_gaps }) {
  const stops = scale.map((hex) => [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16)));
  const table = new Uint8ClampedArray(4 * 256).fill(255);
  for (let level = 0; level < 256; level++) {
    const at = (level / 255) * (stops.length - 1);
    const low = Math.min(Math.floor(at), stops.length - 2);
    table.set(stops[low].map((value, c) => value + (at - low) * (stops[low + 1][c] - value)), 4 * level);
  }
  const colours = new Uint32Array(table.buffer);
  if (has_gaps) colours[0] = 0;
  const levels = atob(cells);
  const pixels = new Uint32Array(levels.length);
  for (let i = 0; i < levels.length; i++) pixels[i] = colours[levels.charCodeAt(i)];
  const image = Bokeh.require("core/util/ndarray").ndarray(pixels, {
    dtype: "uint32",
    shape: [levels.length / columns, columns],
  });
  return [image, x[0], y[0], x[1] - x[0], y[1] - y[0]];
}

function columns(layer, items) {
  return Object.fromEntries(LAYERS[layer].map((name, at) => [name, items.map((row) => row[at])]));
}

function makeFigure(chart, sources) {
  const size = rem();
  const figure = Bokeh.Plotting.figure({
    sizing_mode: "stretch_both",
    tools: "",
    toolbar_location: null,
    x_axis_type: chart.log_x ? "log" : "linear",
    y_axis_type: chart.log_y ? "log" : "linear",
    x_range: new Bokeh.Range1d({ start: chart.x_range[0], end: chart.x_range[1] }),
    y_range: new Bokeh.Range1d({ start: chart.y_range[0], end: chart.y_range[1] }),
    x_axis_label: chart.x_label,
    y_axis_label: chart.y_label,
    // Room for the widest tick labels, so that a change of scale does not move the frame.
    min_border_left: Math.round(4 * size),
    min_border_right: Math.round(size),
    min_border_top: Math.round(size / 2),
    outline_line_color: "#c9d0d7",
    border_fill_color: null,
  });
  for (const [axis, log] of [[figure.below[0], chart.log_x], [figure.left[0], chart.log_y]]) {
    axis.setv({
      axis_label_text_font: FONT,
      axis_label_text_font_size: `${0.9 * size}px`,
      axis_label_text_font_style: "normal",
      axis_label_text_color: INK,
      axis_label_standoff: 2,
      major_label_text_font: FONT,
      major_label_text_font_size: `${0.9 * size}px`,
      major_label_text_color: INK,
      axis_line_color: null,
      major_tick_line_color: "#76818c",
      major_tick_in: 0,
      major_tick_out: 4,
      minor_tick_line_color: null,
    });
    // Over less than two decades, BokehJS would space a log axis's ticks evenly, and they would collide.
    if (log) axis.ticker = new Bokeh.FixedTicker({ ticks: DECADES });
    else axis.ticker.desired_num_ticks = 4;
    if (log) axis.formatter.min_exponent = 5;
  }
  for (const grid of figure.center) {
    grid.setv({ grid_line_color: "#edf0f3", ticker: [figure.below[0], figure.left[0]][grid.dimension].ticker });
  }
  if (chart.axes !== "both") {
    for (const guide of [...figure.below, ...figure.left, ...figure.center]) guide.visible = false;
    figure.setv({ min_border: 0, min_border_left: 0, min_border_right: 0, min_border_top: 0, outline_line_color: null });
  }
  const stroke = { line_color: field("colour"), line_width: field("width"), line_alpha: field("alpha") };
  figure.image_rgba({ ...fields("image", "x", "y", "dw", "dh"), source: sources.picture });
  figure.quad({
    ...fields("left", "right", "bottom", "top"),
    fill_color: field("colour"),
    fill_alpha: field("alpha"),
    line_color: null,
    source: sources.boxes,
  });
  figure.segment({ x0: field("x"), x1: field("x"), y0: field("low"), y1: field("high"), ...stroke, source: sources.stems });
  figure.multi_line({ xs: field("x"), ys: field("y"), line_dash: field("dash"), ...stroke, source: sources.lines });
  figure.scatter({
    ...fields("x", "y", "size"),
    marker: field("shape"),
    line_color: field("colour"),
    fill_color: field("fill"),
    source: sources.dots,
  });
  figure.text({
    ...fields("x", "y", "text"),
    y_offset: field("offset"),
    text_baseline: field("baseline"),
    text_align: field("align"),
    text_font: FONT,
    text_font_size: field("size"),
    text_font_style: field("style"),
    text_color: INK,
    source: sources.notes,
  });
  return figure;
}

function fields(...names) {
  return Object.fromEntries(names.map((name) => [name, field(name)]));
}

// An axis that follows every trial is tiring to watch. It grows at once, and shrinks when it is far too wide.
function steadied(shown, wanted, log) {
  const [start, end] = [Math.min(shown.start, wanted[0]), Math.max(shown.end, wanted[1])];
  const width = (low, high) => (log ? Math.log(high / low) : high - low);
  return width(...wanted) > 0.65 * width(start, end) ? [start, end] : wanted;
}

export function key({ label, colour, mark }) {
  const swatch = element("i", "", mark);
  swatch.style.color = colour;
  const item = element("li");
  item.append(swatch, element("bdi", label));
  item.title = label;
  return item;
}

Bokeh.set_log_level("warn");

export class Panel {
  constructor(parent) {
    this.root = parent.appendChild(fromTemplate("panel"));
    this.target = this.root.querySelector(".plot");
  }

  // Charts that are compared must have their `exact` scale.
  async draw(chart, exact) {
    this.root.hidden = !chart;
    if (!chart) return void (this.chart = null);
    const retitled = chart.title !== this.chart?.title;
    this.chart = chart;
    for (const [selector, text] of [["h2", chart.title], [".caption", chart.caption]]) {
      setText(this.root.querySelector(selector), text);
      this.root.querySelector(selector).title = text;
    }
    setList(this.root.querySelector(".legend"), chart.legend, key);
    this.root.classList.toggle("empty", !chart.x_range);
    this.root.dataset.axes = chart.axes;
    if (!chart.x_range) return;

    const data = Object.entries(rows(chart)).map(([layer, items]) => [layer, columns(layer, items), items.length]);
    const axes = JSON.stringify([chart.x_label, chart.y_label, chart.log_x, chart.log_y, chart.axes, rem()]);
    if (axes !== this.axes) {
      this.axes = axes;
      await this.rebuild(chart, data);
      return;
    }
    const { x_range, y_range } = this.figure;
    const [start, end] = exact || retitled || chart.axes !== "both" ? chart.y_range : steadied(y_range, chart.y_range, chart.log_y);
    x_range.setv({ start: chart.x_range[0], end: chart.x_range[1] });
    y_range.setv({ start, end });
    for (const [layer, values, length] of data) {
      if (length || this.sources[layer].get_length()) this.sources[layer].data = values;
    }
  }

  async rebuild(chart, data) {
    this.view?.remove();
    this.figure?.document?.clear();
    this.target.replaceChildren();
    this.sources = Object.fromEntries(data.map(([layer, values]) => [layer, new Bokeh.ColumnDataSource({ data: values })]));
    this.figure = makeFigure(chart, this.sources);
    this.view = await Bokeh.Plotting.show(this.figure, this.target);
  }

  // Between the x axis and pixels from the plot's left edge.
  get scale() {
    return this.chart?.x_range ? this.view?.frame.x_scale : null;
  }

  // Resolves once BokehJS has painted what `draw` gave it.
  get painted() {
    return this.view?.ready;
  }
}
