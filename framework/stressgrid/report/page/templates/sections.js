// Draws the parts of `chapter/parts.py`: paragraphs, charts and tables.

// On paper a chart is drawn this wide, and then shrunk to the 180 mm of the print style.
const PRINTED_WIDTH = 860;

// Each chart and table names its scenario, so that it can be read alone.
function subtitle(...leading) {
  return [...leading, cells[state.cell].heading].filter(Boolean).join(" · ");
}

function heading(part, unit) {
  const caption = element("figcaption");
  caption.append(element("b", part.title), element("span", subtitle(unit), "aside"));
  return caption;
}

function chartElement(chart) {
  const figure = element("figure", undefined, chart.half_width ? "chart half" : "chart");
  figure.chart = chart;
  figure.dataset.chart = chart.name;
  const saving = element("span", "Save as", "saving");
  saving.append(
    button("PNG", () => save(chart, "png")),
    button("SVG", () => save(chart, "svg")),
  );
  const plot = Object.assign(element("div", undefined, "plot"), { role: "img", ariaLabel: chart.title });
  figure.append(heading(chart, chart.unit), plot);
  setSpec(figure, chart.spec);
  figure.firstChild.append(saving);
  if (chart.caption) figure.append(element("p", chart.caption, "aside"));
  return figure;
}

// The chart takes its room before it is drawn, so that nothing moves then.
function setSpec(figure, spec) {
  const plot = figure.querySelector(".plot");
  plot.spec = spec;
  plot.style.height = `${spec.layout.height}px`;
}

function tableElement(part) {
  const figure = element("figure", undefined, "table");
  figure.dataset.table = part.name;
  const table = element("table");
  const column = (name) => part.columns.findIndex((each) => each.name === name);
  fillTable(table, part.columns, part.rows).forEach((row, at) => {
    row.classList.toggle("below", at < part.belowHurdle);
    if (part.bars) drawBar(row.cells[column(part.bars.column)], part.bars.percents[at]);
    if (column("bank") >= 0) linkToBank(row.cells[column("bank")]);
  });
  figure.append(heading(part), element("div", undefined, "scroll"));
  figure.lastChild.append(table);
  if (part.caption) figure.append(element("p", part.caption, "aside"));
  return figure;
}

function textElement(part) {
  const paragraph = element("p", part.text, part.aside && "aside");
  paragraph.dataset.text = part.name;
  return paragraph;
}

function sectionElement(section) {
  const node = Object.assign(element("section"), { id: section.name });
  node.append(element("h2", section.title));
  for (const part of section.parts) {
    const made = { chart: chartElement, table: tableElement, text: textElement }[part.kind](part);
    if (part.half_width && !node.lastChild.matches(".pair")) node.append(element("div", undefined, "pair"));
    (part.half_width ? node.lastChild : node).append(made);
  }
  return node;
}

function replaceCharts(holder, nodes) {
  holder.querySelectorAll(".plot").forEach((plot) => Plotly.purge(plot));
  holder.replaceChildren(...nodes);
}

function drawChart(plot, printing) {
  const spec = structuredClone(plot.spec);
  const beside = plot.closest(".pair")?.children.length > 1;
  spec.layout.width = printing ? PRINTED_WIDTH * (beside ? 0.48 : 1) : plot.parentElement.clientWidth;
  return Plotly.react(plot, spec.data, spec.layout, { displayModeBar: false });
}

let drawing = 0; // Counts the calls below, since a later one takes over.

// The charts in sight come first, and the page answers the reader between one and the next.
async function drawCharts() {
  const own = ++drawing;
  document.body.dataset.ready = "";
  const distance = (plot) => Math.abs(plot.getBoundingClientRect().top - innerHeight / 4);
  for (const plot of all(".plot").sort((a, b) => distance(a) - distance(b))) {
    await new Promise((resolve) => setTimeout(resolve));
    if (own !== drawing) return;
    if (plot.isConnected) await drawChart(plot, false);
  }
  if (own === drawing) document.body.dataset.ready = cells[state.cell].label;
}

// The browser does not wait before it prints, so these are drawn at once.
function drawChartsForPaper() {
  drawing++;
  all(".plot").forEach((plot) => drawChart(plot, true));
}
