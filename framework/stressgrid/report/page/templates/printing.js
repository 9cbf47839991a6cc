// On paper the report is whole, whatever was searched for, and each sheet says what it is a part of.

function cssString(text) {
  return `"${[...text].map((letter) => `\\${letter.codePointAt(0).toString(16)} `).join("")}"`;
}

function writeRunningHead() {
  const [title, scenario] = [document.title, cells[state.cell].heading].map(cssString);
  byId("running-head").textContent = `@page { @top-left { content: ${scenario}; } @bottom-left { content: ${title}; } }`;
}

function beforePrinting() {
  const table = byId("printed-banks");
  fillBankTable(table, sortedBanks());
  // In the table's head, the scenario is on every sheet, also in a browser that prints no running head.
  const title = Object.assign(element("th", `Every bank · ${cells[state.cell].heading}`), { colSpan: bankColumns.length });
  table.tHead.insertRow(0).append(title);
  drawChartsForPaper();
}
