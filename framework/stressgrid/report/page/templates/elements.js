// Building blocks. Names reach the page only through textContent, so they stay text.

const LONGEST_UNBROKEN = 12; // Letters. "Group 02" on two lines would double the height of every row.

const byId = (id) => document.getElementById(id);
const all = (selector) => [...document.querySelectorAll(selector)];

function element(tag, text, className) {
  const node = document.createElement(tag);
  if (text !== undefined) node.textContent = text;
  if (className) node.className = className;
  return node;
}

function button(text, onclick) {
  return Object.assign(element("button", text), { type: "button", onclick });
}

function cellClass(column, text) {
  return column.numeric ? "number" : text.length <= LONGEST_UNBROKEN && "short";
}

// `columns` have a `heading`, and may be `numeric`. `rows` hold text.
function fillTable(table, columns, rows) {
  const head = element("tr");
  head.append(...columns.map((column) => element("th", column.heading, column.numeric && "number")));
  const body = element("tbody");
  for (const row of rows) {
    const cellsOfRow = row.map((text, at) => element("td", text, cellClass(columns[at], text)));
    body.appendChild(element("tr")).append(...cellsOfRow);
  }
  table.replaceChildren(element("thead"), body);
  table.tHead.append(head);
  return [...body.rows];
}

function drawBar(cell, percent) {
  cell.classList.toggle("bar", percent > 0);
  cell.style.setProperty("--share", `${percent}%`);
}

// Smaller type keeps every column in sight on a tablet. On a phone the table still scrolls.
function fitTables() {
  for (const holder of all(".scroll")) {
    holder.classList.remove("tight");
    holder.classList.toggle("tight", holder.scrollWidth > holder.clientWidth);
  }
}
