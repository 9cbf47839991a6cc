// On paper the report is whole, whatever was searched for, and each sheet says what it is a part of.

function cssString(text) {
  return `"${[...text].map((letter) => `\\${letter.codePointAt(0).toString(16)} `).join("")}"`;
}

function writeRunningHead() {
  const [title, scenario] = [document.title, cells[state.cell].heading].map(cssString);
  byId("running-head").textContent =
    `@page { @top-left { content: ${scenario}; } @bottom-left { content: ${title}; } }`;
}

// The head of a table is printed again on each sheet.
function titleOnEverySheet(table, title) {
  const cell = Object.assign(element("th"), { colSpan: table.tHead.rows[0].cells.length });
  cell.append(title);
  Object.assign(table.tHead.insertRow(0), { className: "on-paper" }).append(cell);
}

function beforePrinting() {
  afterPrinting(); // A preview may ask again without having ended.
  for (const figure of all("figure.table"))
    titleOnEverySheet(figure.querySelector("table"), figure.firstChild.cloneNode(true));
  fillSheets();
  const table = byId("printed-banks");
  fillBankTable(table, sortedBanks());
  titleOnEverySheet(table, heading({ title: "Every bank" }));
  drawChartsForPaper();
}

function afterPrinting() {
  all(".on-paper .plot").forEach((plot) => Plotly.purge(plot));
  all(".on-paper").forEach((node) => node.remove());
  all(".chart").forEach((figure) => setSpec(figure, figure.chart.spec));
  all(".parted").forEach((figure) => figure.classList.remove("parted"));
  all(".continued").forEach((row) => row.classList.remove("continued"));
  byId("printed-banks").replaceChildren();
}
