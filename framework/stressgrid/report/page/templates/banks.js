// The table of every bank, and the view of one.

const FIRST_ROWS = 20;
const LETTERS = { ß: "ss", æ: "ae", œ: "oe", ø: "o", ł: "l", đ: "d", ð: "d", þ: "th", ħ: "h", ı: "i", ς: "σ" };
const UMLAUTS = { ä: "ae", ö: "oe", ü: "ue", å: "aa", ø: "oe" };

// Without case, accents or punctuation.
function plain(text, spellings = {}) {
  const letters = [...text.normalize().toLowerCase()].map((letter) => spellings[letter] ?? LETTERS[letter] ?? letter);
  return letters
    .join("")
    .normalize("NFKD")
    .replace(/[^\p{L}\p{N}]/gu, "");
}

const searchable = banks.names.map((name, bank) => {
  const texts = banks.groups ? [name, banks.groups[bank]] : [name];
  return texts.flatMap((text) => [plain(text), plain(text, UMLAUTS)]).join(" ");
});

const bankColumns = [
  { name: "bank", heading: "Bank", texts: banks.names },
  ...(banks.groups ? [{ name: "group", heading: "Group", texts: banks.groups }] : []),
  ...banks.figures.filter((figure) => figure.inTable).map((figure) => ({ ...figure, numeric: true })),
];
const bankColumn = (name) => bankColumns.find((column) => column.name === name);
const firstSort = ["lowest_capital_ratio", "capital_ratio", "impairment", "expected_loss"].find(bankColumn);
const startsRising = (name) => Boolean(bankColumn(name).texts) || name.endsWith("capital_ratio");

function sortedBanks() {
  const column = bankColumn(state.sort);
  const collator = new Intl.Collator("en", { numeric: true });
  const sign = state.rising ? 1 : -1;
  return [...banks.names.keys()].sort((a, b) => {
    if (column.texts) return sign * collator.compare(column.texts[a], column.texts[b]);
    const [first, second] = [valueOf(column, a), valueOf(column, b)];
    return Number.isNaN(first) - Number.isNaN(second) || sign * (first - second) || 0; // n/a comes last.
  });
}

function foundBanks() {
  const words = state.search.split(/\s+/).map((word) => plain(word));
  const inGroup = (bank) => !state.group || banks.groups[bank] === state.group;
  return sortedBanks().filter((bank) => inGroup(bank) && words.every((word) => searchable[bank].includes(word)));
}

function fillBankTable(table, shown) {
  const texts = (bank) => bankColumns.map((column) => (column.texts ? column.texts[bank] : written(column, bank)));
  const rows = fillTable(table, bankColumns, shown.map(texts));
  rows.forEach((row, at) => row.classList.toggle("below", banks.below[placeOf(shown[at])] > 0));
  return rows;
}

function showBankTable() {
  const found = foundBanks();
  const shown = state.showsAll ? found : found.slice(0, FIRST_ROWS);
  const table = byId("bank-table");
  fillBankTable(table, shown).forEach((row, at) => {
    row.dataset.bank = shown[at];
    row.onclick = () => openBank(shown[at]);
    row.cells[0].replaceChildren(button(banks.names[shown[at]]));
  });
  [...table.tHead.rows[0].cells].forEach((head, at) => {
    head.replaceChildren(button(head.textContent, () => sortBy(at)));
    if (bankColumns[at].name === state.sort) head.ariaSort = state.rising ? "ascending" : "descending";
  });
  const count = `${fixed(shown.length, 0)} of ${fixed(found.length, 0)} ${found.length === 1 ? "bank" : "banks"}.`;
  byId("count").textContent = found.length ? count : "No bank matches.";
  byId("marked").hidden = !banks.names.some((_, bank) => banks.below[placeOf(bank)]);
  byId("all").hidden = shown.length === found.length;
  markOpenBank();
  fitTables();
}

function sortBy(at) {
  const { name } = bankColumns[at];
  state.rising = name === state.sort ? !state.rising : startsRising(name);
  state.sort = name;
  showBankTable();
  writeLink();
  byId("bank-table").tHead.rows[0].cells[at].firstChild.focus({ preventScroll: true });
}

function markOpenBank() {
  for (const row of all("#bank-table tbody tr"))
    row.classList.toggle("chosen", Number(row.dataset.bank) === state.bank);
}

function linkToBank(cell) {
  const bank = banks.byName.get(cell.textContent);
  if (bank !== undefined) cell.replaceChildren(button(cell.textContent, () => openBank(bank)));
}

function openBank(bank) {
  state.bank = bank;
  markOpenBank();
  writeLink();
  showBank();
  byId("bank-view").scrollIntoView({ block: "nearest" });
  all("#bank-path .plot").forEach((plot) => drawChart(plot, false));
}

function showBank() {
  const { bank } = state;
  byId("bank-name").textContent = banks.names[bank];
  const lines = banks.figures.flatMap((figure) => [
    element("dt", figure.heading),
    element("dd", written(figure, bank)),
  ]);
  byId("bank-figures").replaceChildren(...lines);
  showSectors(bank);
  replaceCharts(byId("bank-path"), banks.paths ? [chartElement(pathOf(bank))] : []);
}

function showSectors(bank) {
  const sectors = banks.sectors.map((name, sector) => {
    const [exposure, risk] = banks.shares.map(
      (share) => share.values[placeOf(bank) * banks.sectors.length + sector] / 10,
    );
    return { name, exposure, risk };
  });
  const held = sectors.filter((sector) => sector.exposure > 0 || sector.risk > 0).sort((a, b) => b.risk - a.risk);
  const columns = [{ heading: "Sector" }, ...banks.shares.map((share) => ({ heading: share.heading, numeric: true }))];
  const texts = held.map((sector) => [sector.name, `${fixed(sector.exposure, 1)}%`, `${fixed(sector.risk, 1)}%`]);
  fillTable(byId("bank-sectors"), columns, texts).forEach((row, at) => {
    drawBar(row.cells[1], held[at].exposure);
    drawBar(row.cells[2], held[at].risk);
  });
}

// The chart of all banks together, with this bank's values in each line. A trace's `meta` names its line.
function pathOf(bank) {
  const together = cells[state.cell].sections
    .find((section) => section.name === "path")
    .parts.find((part) => part.kind === "chart");
  const spec = structuredClone(together.spec);
  for (const trace of spec.data) {
    const start = placeOf(bank) * trace.x.length;
    trace.y = [...banks.paths[trace.meta].subarray(start, start + trace.x.length)].map((points) => points / 10000);
    if (trace.name) trace.name = trace.name.replace(/, mean by RWA$/, "");
  }
  delete spec.layout.yaxis.range;
  return {
    name: `path-${banks.names[bank]}`,
    title: `${banks.names[bank]}: the ratio by year`,
    unit: together.unit,
    caption: "",
    spec,
  };
}
