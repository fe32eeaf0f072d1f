// Lays out a FirstPage (first_page.py) for pdf.py, as parts.html.jinja does for the browser.
#let sheet = json(bytes(sys.inputs.sheet))
#let (first, signing) = (sheet.page, sheet.signing)
#let results = first.table
#let (ink, grey, rule, red) = (rgb("#1b2631"), rgb("#505c68"), rgb("#c3cad1"), rgb("#a31515"))
// Smaller than this, a sheet is hard to read, and goes on over further pages instead.
#let least-scale = 70

#set document(title: first.heading)
#set text(font: sheet.families, fallback: sheet.has_boxes, size: 8pt, fill: ink, ligatures: false)
#set par(leading: 0.5em, spacing: 0.6em)
#set block(spacing: 0.9em)
#set page(
  paper: (a4: "a4", letter: "us-letter").at(sheet.paper),
  margin: (x: 14mm, top: 12mm, bottom: 14mm),
  footer: context text(6.5pt, grey)[
    Made by vep-streamer, which is research software, not a medical device. It makes no diagnosis.
    #h(1fr) Page #counter(page).display("1 of 1", both: true)
  ],
)
// A very long word must not run off the sheet.
#show regex("[\p{Latin}\p{Cyrillic}\p{Greek}\d_]{32}"): word => word + sym.zws

#let small(body) = text(6.5pt, grey, body)

// As standings.css has them.
#let badge(result) = {
  let (look, letters) = (
    within: ((:), (fill: rgb("#17603a"), weight: "regular")),
    outside: ((fill: red), (fill: white)),
    absent: ((fill: ink, stroke: 0.5pt + white, outset: (y: 1.2pt)), (fill: white)),
    borderline: ((fill: rgb("#ffe9ad"), stroke: 0.7pt + ink), (:)),
    in_doubt: ((stroke: (paint: ink, thickness: 0.7pt, dash: "densely-dashed")), (style: "italic")),
    inconclusive: ((fill: rgb("#d3d9df"), radius: 1em), (:)),
  ).at(str(if result.standing == none { "" } else { result.standing }), default: ((:), (weight: "regular")))
  let made = box(inset: (x: 2.5pt), outset: (y: 2.2pt), ..look, text(6.8pt, weight: "bold", ..letters, result.word))
  if result.standing == "absent" { box(inset: (x: 1.3pt), outset: (y: 2.6pt), fill: ink, made) } else { made }
}

#let cell(result, is-change) = if result != none {
  let weight = if result.standing in ("outside", "absent") { "bold" } else { "regular" }
  let style = if result.standing == "in_doubt" { "italic" } else { "normal" }
  text(if is-change { 7.5pt } else { 8.8pt }, weight: weight, style: style, result.value)
  if result.marks != "" { super(typographic: false, size: 6pt, result.marks) }
  if result.word != "" [ #badge(result)]
  if result.interval != "" { (if is-change [ ] else { linebreak() }) + box(small(result.interval)) }
}

#let results-table() = {
  let rows = results.sections.map(section => section.rows).flatten()
  let has-limits = rows.any(row => row.limits != "")
  let has-difference-limits = rows.any(row => row.difference_limits != "")
  let chosen(name, eyes, limits, difference, difference-limits) = {
    (name,) + eyes
    if has-limits { (limits,) }
    if results.between != "" { (difference,) }
    if has-difference-limits { (difference-limits,) }
  }
  let widths = chosen(auto, results.columns.map(_ => 1fr), auto, 0.95fr, auto)
  table(
    columns: widths,
    inset: (x: 4.5pt, y: 3.2pt),
    stroke: (x, y) => (
      bottom: if y == 0 { 0.7pt + ink } else { 0.4pt + rule },
      left: if x == 1 + results.columns.len() + int(has-limits) { 0.4pt + rule },
    ),
    table.header(..chosen("", results.columns, "Limits", results.between, "Limits").map(strong)),
    ..for section in results.sections {
      if section.title != "" {
        (table.cell(colspan: widths.len(), fill: rgb("#eef1f4"), inset: (x: 4.5pt, y: 2.6pt), strong(section.title)),)
      }
      for row in section.rows {
        let is-change = row.measure == "change"
        chosen(
          if is-change { pad(left: 2mm, text(7pt, row.name)) } else { row.name },
          row.results.map(each => cell(each, is-change)),
          text(7pt, row.limits),
          cell(row.difference, is-change),
          text(7pt, row.difference_limits),
        )
      }
    },
  )
  set block(above: 0.5em)
  for (number, note) in results.notes.enumerate(start: 1) { block(text(7pt)[#super(typographic: false, size: 6pt)[#number] #note.]) }
  block(small(results.caption))
}

// As legend.css has them.
#let key(entry) = {
  let colour = if entry.colour == "" { ink } else { rgb(entry.colour) }
  let dashes = (solid: "solid", thin: "solid", dashed: "densely-dashed", dotted: "densely-dotted", dashdot: "dash-dotted")
  let mark = if entry.mark in dashes {
    let thickness = if entry.mark == "thin" { 0.5pt } else { 1.3pt }
    box(baseline: -2pt, line(length: 4.5mm, stroke: (paint: colour, thickness: thickness, dash: dashes.at(entry.mark))))
  } else {
    text(colour, (circle: "●", hollow: "○", triangle: "▲", diamond: "◆").at(entry.mark, default: "■"))
  }
  box[#mark #entry.label]
}

#let drawing(chart, image-text) = {
  set block(spacing: 0.35em)
  block[#strong(chart.title) #h(0.4em) #small(chart.caption)]
  if image-text != none {
    set align(center)
    image(bytes(image-text), format: "svg", height: first.chart_height_mm * 1mm, fit: "contain", alt: chart.title)
    block(text(6.3pt, chart.legend.map(key).join([#h(0.6em) ])))
  }
}

#let field(name, value) = block(width: 100%, stroke: (bottom: if value == "" { 0.4pt + grey }), inset: (bottom: 2pt))[
  #small(name) \ #text(10pt, weight: "bold", if value == "" { sym.space.nobreak } else { value })
]

#let body = {
  block(width: 100%, stroke: (bottom: 1.2pt + ink), inset: (bottom: 5pt), {
    block(text(13pt, weight: "bold", first.heading))
    if first.title != "" { block(text(10pt, weight: "bold", first.title)) }
    grid(
      columns: (3fr, 1.4fr, 2fr),
      column-gutter: 5mm,
      field("Patient", signing.patient), field("Date of birth", signing.born), field("Subject", first.subject),
    )
    block(above: 0.5em, text(7pt, first.recorded))
  })
  if first.notices != () { block(text(7.2pt, weight: "bold", first.notices.join(" "))) }
  let is-amiss = results.standing in ("outside", "absent")
  let frame = if is-amiss { (left: 6pt + red, rest: 1pt + red) } else { 0.6pt + ink }
  block(width: 100%, stroke: frame, inset: (x: 9pt, y: 6pt), {
    text(10.5pt, weight: "bold", results.finding)
    if results.reservations != "" { block(above: 0.7em, results.reservations) }
  })
  if results.sections != () { results-table() }
  for (charts, images) in first.charts.zip(sheet.drawings) {
    block(breakable: false, grid(
      columns: (1fr,) * charts.len(),
      column-gutter: 4mm,
      align: bottom,
      ..charts.zip(images).map(pair => drawing(..pair)),
    ))
  }
  v(1mm)
  set text(6.8pt)
  grid(columns: (auto, 1fr), column-gutter: 3mm, row-gutter: 0.55em, ..first.facts.map(((name, fact)) => (strong(name), fact)).flatten())
}

#let signature = block({
  block(width: 100%, stroke: 0.5pt + grey, inset: 4pt, {
    grid(columns: (0pt, 1fr), v(9mm), [#small[Comment] \ #text(8.5pt, signing.comment)])
  })
  block(breakable: false, grid(
    columns: (2fr, 1fr, 2fr),
    column-gutter: 5mm,
    align: bottom,
    field("Operator", signing.operator), field("Date", ""), field("Signature", ""),
  ))
})

// The largest size at which it all fits one sheet.
#layout(room => {
  let fits(percent) = {
    let width = room.width * 100 / percent
    measure(width: width, body + signature).height * percent / 100 <= room.height - 2mm
  }
  let percent = range(100, least-scale - 1, step: -3).find(fits)
  if percent == none { body + signature } else {
    let whole = block(width: room.width * 100 / percent, height: room.height * 100 / percent, body + v(1fr) + signature)
    place(scale(percent * 1%, origin: top + left, reflow: true, whole))
  }
})
