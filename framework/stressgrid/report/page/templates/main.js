// Shows the chosen cell, and answers the reader's controls.

const pickers = all("select[data-axis]");

function tell(message) {
  byId("message").textContent = message;
  byId("message").hidden = !message;
}

function contentsLink(section) {
  const link = Object.assign(element("a", section.querySelector("h2").textContent), { href: `#${section.id}` });
  return element("li").appendChild(link).parentElement;
}

function showCell() {
  const cell = cells[state.cell];
  pickers.forEach((picker, at) => (picker.value = cell.choices[at]));
  for (const node of all("[data-of-cell]")) node.textContent = cell[node.dataset.ofCell];
  byId("at-risk").replaceChildren(...(cell.atRisk ? [tableElement(cell.atRisk)] : []));
  replaceCharts(byId("sections"), cell.sections.map(sectionElement));
  byId("contents").replaceChildren(...all("#sections > section, #sections ~ section").map(contentsLink));
  showBankTable();
  showBank();
  writeRunningHead();
  writeLink();
  document.body.dataset.shown = cell.label;
}

// The sections are built anew, so the one that is being read is put back where it was.
function chooseCell(cell) {
  const read = all("section[id]").findLast((section) => section.getBoundingClientRect().top < innerHeight / 2);
  const top = read?.getBoundingClientRect().top;
  state.cell = cell;
  showCell();
  if (read && byId(read.id)) scrollBy(0, byId(read.id).getBoundingClientRect().top - top);
  drawCharts();
}

// A page may hold only some cells. Then it takes one with the new value, and with as many of the others as it can.
function pick(changed) {
  const wanted = pickers.map((picker) => picker.value);
  const matches = (cell) => cell.choices.filter((choice, at) => choice === wanted[at]).length;
  const candidates = cells.filter((cell) => cell.choices[changed] === wanted[changed]);
  const nearest = candidates.reduce((best, cell) => (matches(cell) > matches(best) ? cell : best));
  tell(
    matches(nearest) === wanted.length
      ? ""
      : `The page lacks that combination, and shows ${nearest.label}. The workbook has every one.`,
  );
  chooseCell(cells.indexOf(nearest));
}

function filterBanks() {
  Object.assign(state, { search: byId("search").value, group: byId("group").value });
  showBankTable();
  writeLink();
}

function followLink() {
  const missing = readLink();
  tell(missing.length ? `This page does not have ${missing.join(" or ")} that the link names, and shows another.` : "");
  byId("search").value = state.search;
  byId("group").value = state.group;
  showCell();
  drawCharts();
}

byId("group").append(...[...new Set(banks.groups)].sort().map((group) => new Option(group, group)));
byId("group").hidden = !banks.groups;
byId("group").onchange = filterBanks;
byId("search").oninput = filterBanks;
byId("all").onclick = () => {
  state.showsAll = true;
  showBankTable();
};
pickers.forEach((picker, at) => (picker.onchange = () => pick(at)));
for (const line of all("[data-cell]")) line.onclick = () => chooseCell(Number(line.dataset.cell));

// A link within the page must not replace the choices in its address.
document.addEventListener("click", (event) => {
  const link = event.target.closest('a[href^="#"]');
  if (!link) return;
  event.preventDefault();
  byId(link.hash.slice(1)).scrollIntoView();
});

let resizing;
addEventListener("resize", () => {
  clearTimeout(resizing);
  resizing = setTimeout(() => {
    fitTables();
    if (!matchMedia("print").matches) drawCharts();
  }, 150);
});
new ResizeObserver(([header]) => {
  document.documentElement.style.scrollPaddingTop = `${header.target.offsetHeight + 8}px`;
}).observe(document.querySelector("header"));
addEventListener("hashchange", followLink);
addEventListener("beforeprint", beforePrinting);
addEventListener("afterprint", () => {
  afterPrinting();
  drawCharts();
});
followLink();
