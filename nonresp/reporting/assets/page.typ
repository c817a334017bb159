#set document(title: [$title$])
#set page(paper: "us-letter", margin: (x: 1in, y: 0.95in), numbering: "1")
#set text(font: "Libertinus Serif", size: 10.5pt, lang: "$lang$")
#set par(justify: false, leading: 0.6em, spacing: 0.95em)
#show link: set text(fill: rgb("#005a8f"))
#show heading: set block(above: 1.5em, below: 0.8em)
#show raw: set text(size: 0.95em)
#show raw.where(block: true): block.with(width: 100%, inset: 7pt, fill: luma(246))

// The filter has written the numbers into the captions.
#set figure(numbering: none, gap: 0.7em)
#show figure: set block(above: 1.3em, below: 1.3em)
#show figure.caption: it => block(width: 100%, sticky: it.position == top, align(left, text(size: 9.5pt, it.body)))
#show figure.where(kind: table): set figure.caption(position: top)
#show figure.where(kind: table): it => layout(page => {
  // Short tables stay whole; long ones break, and repeat their header.
  let long = measure(it.body, width: page.width).height > 3in
  set block(breakable: long)
  block(width: 100%, { it.caption; v(0.7em, weak: true); it.body })
})
#set table(stroke: (_, y) => if y == 0 { (top: 0.6pt) }, inset: (x: 5pt, y: 3.5pt), fill: (_, y) => if y > 0 and calc.even(y) { luma(246) })
#set table.hline(stroke: 0.4pt)
#show table: set text(size: 9.5pt, number-width: "tabular")
#show table: set align(left)
#show table: block.with(stroke: (bottom: 0.6pt))
#show table.cell.where(y: 0): strong

#let horizontalrule = line(length: 100%)
#let callout(kind, body) = {
  let colour = if kind == "warning" { rgb("#d55e00") } else { rgb("#0072b2") }
  block(width: 100%, inset: 9pt, stroke: (left: 2.5pt + colour), fill: colour.lighten(93%), body)
}

$if(book)$
#page(numbering: none, align(horizon)[
  #text(size: 30pt, weight: "bold")[$title$]

  #text(size: 15pt)[$subtitle$]
])
#show outline.entry.where(level: 1): set block(above: 1em)
#outline(depth: 2, indent: 1.2em)
#show heading.where(level: 1): it => { pagebreak(weak: true); text(size: 19pt, it) }
$else$
#block(below: 1.2em, text(size: 20pt, weight: "bold")[$title$])
$endif$

$body$
