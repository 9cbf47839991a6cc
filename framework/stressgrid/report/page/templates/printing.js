// On paper the report is whole, whatever was searched for, and each sheet says what it is a part of.

const TALLEST_PRINTED = 700; // In pixels before a chart is shrunk. It is then about half a sheet.
const AROUND_ROWS = 130; // The pixels of a chart's legend and axis.

function cssString(text) {
  return `"${[...text].map((letter) => `\\${letter.codePointAt(0).toString(16)} `).join("")}"`;
}

function writeRunningHead() {
  const [title, scenario] = [document.title, cells[state.cell].heading].map(cssString);
  byId("running-head").textContent = `@page { @top-left { content: ${scenario}; } @bottom-left { content: ${title}; } }`;
}

// The head of a table is printed again on each sheet.
function titleOnEverySheet(table, title) {
  const cell = Object.assign(element("th"), { colSpan: table.tHead.rows[0].cells.length });
  cell.append(title);
  Object.assign(table.tHead.insertRow(0), { className: "on-paper" }).append(cell);
}

// A chart of many rows would leave most of the sheet before it empty. Its halves have the same scale.
function halveIfTall(figure) {
  const plot = figure.querySelector(".plot");
  const { height, yaxis } = plot.spec.layout;
  const hasRows = yaxis.tickvals && yaxis.range?.[0] > yaxis.range?.[1];
  if (height <= TALLEST_PRINTED || !hasRows) return;
  const rows = yaxis.tickvals.length;
  const middle = Math.ceil(rows / 2);
  function half(first, end) {
    const spec = structuredClone(plot.spec);
    spec.layout.yaxis.range = [end - 0.5, first - 0.5];
    spec.layout.height = AROUND_ROWS + ((height - AROUND_ROWS) * (end - first)) / rows;
    return spec;
  }
  const rest = chartElement({ ...figure.chart, title: `${figure.chart.title} (continued)`, spec: half(middle, rows) });
  rest.classList.add("on-paper");
  delete rest.dataset.chart;
  plot.printedSpec = half(0, middle);
  figure.classList.add("halved");
  figure.after(rest);
}

function beforePrinting() {
  afterPrinting(); // A preview may ask again without having ended.
  const table = byId("printed-banks");
  fillBankTable(table, sortedBanks());
  titleOnEverySheet(table, heading({ title: "Every bank" }));
  for (const figure of all("figure.table")) titleOnEverySheet(figure.querySelector("table"), figure.firstChild.cloneNode(true));
  all("#sections .chart").forEach(halveIfTall);
  drawChartsForPaper();
}

function afterPrinting() {
  all(".on-paper .plot").forEach((plot) => Plotly.purge(plot));
  all(".on-paper").forEach((node) => node.remove());
  all(".plot").forEach((plot) => delete plot.printedSpec);
  all(".halved").forEach((figure) => figure.classList.remove("halved"));
}
