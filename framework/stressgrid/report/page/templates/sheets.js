// A chart or a table that misses the foot of a sheet would leave it half empty. So it is made lower, or parted between rows.
// The browser does not tell where sheets end. It breaks columns by the same rules, so they are measured in their place.

const PRINTED_SCALE = 0.79; // As in print.css.
const AROUND_ROWS = 110; // The pixels of a chart's legend and axis.
const SPARE = 24; // Pixels for the margin above a chart, and for rounding.
const FEWEST_ROWS = 4; // In either part of a table.
const FEWEST_BARS = 7; // In either part of a chart.
const WIDEST_GAP = 0.25; // Of a sheet. Less than this is left empty, rather than part a figure.
const LOWEST_SHARE = { rows: 0.88, panels: 0.75, plain: 0.68 }; // Of its height, at which a chart is still clear.

function fillSheets() {
  byId("paper").media = "all";
  const scrolled = scrollY;
  document.body.classList.add("in-columns");
  for (const figure of all("#sections figure")) (figure.chart ? pullChartBack : pullTableBack)(figure);
  document.body.classList.remove("in-columns");
  byId("paper").media = "print";
  scrollTo(0, scrolled);
}

function shapeOf({ data, layout }) {
  if (layout.yaxis2 || data[0].type === "heatmap") return "panels";
  return layout.yaxis.tickvals && layout.yaxis.range?.[0] > layout.yaxis.range?.[1] ? "rows" : "plain";
}

function pullChartBack(figure) {
  const top = figure.getBoundingClientRect().top;
  const sameLine = (other) =>
    sheetOf(other.getBoundingClientRect()) === sheetOf(figure.getBoundingClientRect()) &&
    other.getBoundingClientRect().top === top;
  const line = [...figure.parentElement.children].filter((other) => other.matches(".chart") && sameLine(other));
  if (line[0] !== figure) return;
  const lacks = line.map((each) => lackOnSheetBefore(each) / PRINTED_SCALE);
  const specs = line.map((each) => each.querySelector(".plot").spec);
  const lowered = specs.map((spec, at) => spec.layout.height - Math.max(lacks[at], 0));
  if (specs.every((spec, at) => lowered[at] >= LOWEST_SHARE[shapeOf(spec)] * spec.layout.height)) {
    line.forEach((each, at) => setSpec(each, { ...specs[at], layout: { ...specs[at].layout, height: lowered[at] } }));
  } else if (line.length === 1 && shapeOf(specs[0]) === "rows" && leavesWideGap(figure)) {
    partChart(figure, specs[0], lowered[0]);
  }
}

function sheetOf(box) {
  const first = document.body.getBoundingClientRect();
  return Math.floor((box.left - first.left + 1) / first.width);
}

// The pixels that are empty at the foot of the sheet before the figure's.
function gapBefore(figure) {
  const boxes = all("h1, p, li, nav, figure").flatMap((node) => [...node.getClientRects()]);
  const sheet = sheetOf(figure.getBoundingClientRect());
  const before = boxes.filter((other) => sheetOf(other) === sheet - 1);
  if (!before.length) return -Infinity;
  return document.body.getBoundingClientRect().bottom - Math.max(...before.map((other) => other.bottom));
}

function leavesWideGap(figure) {
  return gapBefore(figure) > WIDEST_GAP * document.body.getBoundingClientRect().height;
}

// The pixels by which the figure, with all that is above it on its sheet, is too high for the gap on the sheet before.
function lackOnSheetBefore(figure) {
  return figure.getBoundingClientRect().bottom - document.body.getBoundingClientRect().top + SPARE - gapBefore(figure);
}

// Both parts hold all the data, and so have the same scale. The caption goes with the second.
function partChart(figure, spec, room) {
  const rows = spec.layout.yaxis.tickvals.length;
  const rowHeight = (spec.layout.height - AROUND_ROWS) / rows;
  const fit = Math.min(Math.floor((room - AROUND_ROWS) / rowHeight), rows - FEWEST_BARS);
  if (fit < FEWEST_BARS) return;
  function piece(first, end) {
    const yaxis = { ...spec.layout.yaxis, range: [end - 0.5, first - 0.5] };
    return { ...spec, layout: { ...spec.layout, yaxis, height: AROUND_ROWS + rowHeight * (end - first) } };
  }
  const rest = chartElement({ ...figure.chart, title: `${figure.chart.title} (continued)`, spec: piece(fit, rows) });
  rest.classList.add("on-paper");
  delete rest.dataset.chart;
  setSpec(figure, piece(0, fit));
  figure.classList.add("parted");
  figure.after(rest);
}

function pullTableBack(figure) {
  if (!leavesWideGap(figure)) return;
  const rows = [...figure.querySelector("tbody").rows];
  const caption = figure.querySelector(":scope > p");
  let lack = lackOnSheetBefore(figure) - (caption?.offsetHeight ?? 0);
  let fit = rows.length;
  while (fit >= FEWEST_ROWS && (lack > 0 || rows.length - fit < FEWEST_ROWS)) lack -= rows[--fit].offsetHeight;
  if (fit < FEWEST_ROWS) return;
  const rest = figure.cloneNode(true);
  rest.classList.add("on-paper");
  delete rest.dataset.table;
  rest.querySelector("thead b").append(" (continued)");
  [...rest.querySelector("tbody").rows].slice(0, fit).forEach((row) => row.remove());
  rows.slice(fit).forEach((row) => row.classList.add("continued"));
  figure.classList.add("parted");
  figure.after(rest);
}
