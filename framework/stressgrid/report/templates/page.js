"use strict";
// Names reach the page only through textContent, so they stay text.
(async () => {
  const PAGE = 20;
  const PRINT_WIDTH = 680; // Pixels in the 180 mm of the print style.
  const data = JSON.parse(document.getElementById("data").textContent);
  const $ = (id) => document.getElementById(id);
  const all = (selector) => [...document.querySelectorAll(selector)];

  function element(tag, text, className) {
    const node = document.createElement(tag);
    if (text !== undefined) node.textContent = text;
    if (className) node.className = className;
    return node;
  }

  async function unpack(text) {
    const binary = atob(text), bytes = new Uint8Array(binary.length);
    for (let i = 0; i < bytes.length; i++) bytes[i] = binary.charCodeAt(i);
    const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
    return new Uint8Array(await new Response(stream).arrayBuffer());
  }

  async function numbers(text, Kind) {
    const planes = await unpack(text), width = Kind.BYTES_PER_ELEMENT, size = planes.length / width;
    const bytes = new Uint8Array(planes.length);
    for (let plane = 0; plane < width; plane++)
      for (let i = 0; i < size; i++) bytes[i * width + plane] = planes[plane * size + i];
    return new Kind(bytes.buffer);
  }

  const cells = JSON.parse(new TextDecoder().decode(await unpack(data.cells)));
  for (const figure of data.figures) {
    figure.values = await numbers(figure.values, Float32Array);
    figure.errors = figure.errors && (await numbers(figure.errors, Float32Array));
  }
  const shares = await Promise.all(Object.entries(data.shares).map(async ([title, text]) => [title, await numbers(text, Uint16Array)]));
  shares.sort(([title]) => (title === "Exposure" ? -1 : 1));
  for (const [line, text] of Object.entries(data.paths || {})) data.paths[line] = await numbers(text, Float32Array);
  const named = (name) => data.figures.find((figure) => figure.name === name);
  const state = { cell: data.first, bank: null, rows: PAGE, sort: ["lowest_capital_ratio", "capital_ratio", "impairment", "expected_loss"].map(named).find(Boolean) };
  state.rising = state.sort.name.endsWith("capital_ratio");

  const formats = [];
  function fixed(value, places) {
    const digits = Math.min(Math.max(places, 0), 20);
    formats[digits] ||= new Intl.NumberFormat("en-US", { minimumFractionDigits: digits, maximumFractionDigits: digits });
    return formats[digits].format(places < 0 ? Math.round(value * 10 ** places) / 10 ** places : value);
  }

  const valueOf = (figure, bank) => figure.values[bank * cells.length + state.cell];

  function written(figure, bank) {
    const scale = figure.percent ? 100 : 1, value = valueOf(figure, bank) * scale;
    if (Number.isNaN(value)) return "n/a";
    if (figure.name === "lowest_year") return String(value);
    const error = figure.errors ? figure.errors[bank * cells.length + state.cell] * scale : 0;
    const places = error > 0 ? -Math.floor(Math.log10(error / 2)) : figure.places;
    return fixed(value, value || error ? places : 0) + (error > 0 ? ` ± ${fixed(error, places)}` : "") + (figure.percent ? "%" : "");
  }

  function fill(table, titles, numeric, rows) {
    table.querySelectorAll("thead, tbody").forEach((part) => part.remove());
    const head = table.createTHead().insertRow(), body = table.createTBody();
    titles.forEach((title, i) => head.append(element("th", title, numeric[i] && "number")));
    for (const row of rows) {
      const line = body.appendChild(element("tr"));
      row.forEach((text, i) => line.append(element("td", text, numeric[i] && "number")));
    }
    return [[...head.cells], [...body.rows]];
  }

  function asButton(cell) {
    const button = element("button", cell.textContent);
    button.type = "button";
    cell.replaceChildren(button);
  }

  function showBanks() {
    const query = $("search").value.trim().toLowerCase(), shortfall = named("capital_shortfall");
    const labels = [{ title: "Bank", texts: data.banks }, ...(data.groups ? [{ title: "Group", texts: data.groups }] : [])];
    const columns = [...labels, ...data.figures.filter((figure) => figure.inTable)];
    const { sort } = state, collator = new Intl.Collator("en", { numeric: true });
    const compare = sort.texts ? (a, b) => collator.compare(sort.texts[a], sort.texts[b]) : (a, b) => valueOf(sort, a) - valueOf(sort, b) || 0;
    const found = [...data.banks.keys()]
      .filter((bank) => labels.some(({ texts }) => texts[bank].toLowerCase().includes(query)))
      .sort((a, b) => (state.rising ? compare(a, b) : compare(b, a)));
    const shown = found.slice(0, state.rows);
    const [heads, rows] = fill(
      $("bank-table"),
      columns.map((column) => column.title),
      columns.map((column) => !column.texts),
      shown.map((bank) => columns.map((column) => (column.texts ? column.texts[bank] : written(column, bank)))),
    );
    heads.forEach((head, i) => {
      const active = columns[i].title === sort.title;
      asButton(head);
      if (active) head.setAttribute("aria-sort", state.rising ? "ascending" : "descending");
      head.onclick = () => {
        Object.assign(state, { sort: columns[i], rising: active ? !state.rising : Boolean(columns[i].texts) });
        showBanks();
        $("bank-table").tHead.rows[0].cells[i].firstChild.focus({ preventScroll: true });
      };
    });
    const chosen = shown.includes(state.bank) ? state.bank : shown[0];
    rows.forEach((row, i) => {
      asButton(row.cells[0]);
      row.classList.toggle("below", Boolean(shortfall) && valueOf(shortfall, shown[i]) > 0);
      row.classList.toggle("chosen", shown[i] === chosen);
      row.onclick = () => {
        rows.forEach((other) => other.classList.toggle("chosen", other === row));
        showBank((state.bank = shown[i]));
        $("bank-view").scrollIntoView({ block: "nearest" });
      };
    });
    $("count").textContent = found.length ? `${fixed(shown.length, 0)} of ${fixed(found.length, 0)} banks.` : "No bank matches.";
    $("all").hidden = shown.length === found.length;
    $("bank-view").hidden = !found.length;
    if (found.length) showBank(chosen);
  }

  function showBank(bank) {
    $("bank-name").textContent = data.banks[bank];
    $("bank-figures").replaceChildren(...data.figures.flatMap((figure) => [element("dt", figure.title), element("dd", written(figure, bank))]));
    const sectors = data.sectors
      .map((name, sector) => [name, ...shares.map(([, values]) => values[(bank * data.sectors.length + sector) * cells.length + state.cell] / 10)])
      .filter(([, exposure, risk]) => exposure > 0 || risk > 0)
      .sort((a, b) => b[2] - a[2]);
    const titles = ["Sector", ...shares.map(([title]) => `Share of ${title.toLowerCase()}`)];
    const [, rows] = fill($("bank-sectors"), titles, [false, true, true], sectors.map(([name, ...parts]) => [name, ...parts.map((part) => `${fixed(part, 1)}%`)]));
    rows.forEach((row, i) => [1, 2].forEach((at) => row.cells[at].style.setProperty("--share", `${sectors[i][at]}%`)));
    state.viewed = bank;
    drawBank(false);
  }

  // The chart of all banks together, with this bank's values in each line.
  function drawBank(printing) {
    if (!data.paths || $("bank-view").hidden) return;
    const spec = structuredClone(cells[state.cell].charts.ratio_path);
    for (const trace of spec.data) {
      const start = (state.viewed * cells.length + state.cell) * trace.x.length;
      trace.y = [...data.paths[trace.meta].subarray(start, start + trace.x.length)];
      trace.name = trace.name.replace(/, mean by RWA$/, "");
    }
    Object.assign(spec.layout, { height: 260, width: printing ? PRINT_WIDTH - 40 : $("bank-path").parentElement.clientWidth });
    return Plotly.react($("bank-path"), spec.data, spec.layout, { displayModeBar: false });
  }

  function draw(printing) {
    drawBank(printing);
    return Promise.all(
      all("[data-chart]:not([hidden])").map((figure) => {
        const spec = structuredClone(cells[state.cell].charts[figure.dataset.chart]);
        const paired = figure.parentElement.classList.contains("pair");
        spec.layout.width = printing ? (paired ? PRINT_WIDTH / 2 - 12 : PRINT_WIDTH) : figure.clientWidth;
        if (printing) spec.layout.font.size = 10;
        return Plotly.react(figure.querySelector(".plot"), spec.data, spec.layout, { displayModeBar: false });
      }),
    );
  }

  async function showCell() {
    const cell = cells[state.cell];
    document.body.dataset.ready = "";
    for (const node of all("[data-text]")) node.textContent = cell[node.dataset.text];
    for (const figure of all("[data-chart]")) figure.hidden = !cell.charts[figure.dataset.chart];
    for (const holder of all("[data-table]")) {
      const table = cell.tables[holder.dataset.table];
      holder.hidden = !table;
      if (!table) continue;
      if (table.caption) holder.querySelector("caption").textContent = table.caption;
      const [, rows] = fill(holder.firstElementChild, table.titles, table.numeric, table.rows);
      rows.slice(0, table.flagged || 0).forEach((row) => row.classList.add("below"));
      (table.shares || []).forEach((share, i) => rows[i].style.setProperty("--share", `${share}%`));
    }
    for (const section of all("section:not([id])")) section.hidden = !section.querySelector("figure:not([hidden]), .scroll:not([hidden])");
    showBanks();
    await draw(false);
    document.body.dataset.ready = cell.label;
  }

  $("scenario").value = state.cell;
  $("scenario").onchange = (event) => ((state.cell = Number(event.target.value)), showCell());
  $("search").oninput = showBanks;
  $("all").onclick = () => ((state.rows = Infinity), showBanks());
  let resizing;
  addEventListener("resize", () => (clearTimeout(resizing), (resizing = setTimeout(() => draw(matchMedia("print").matches), 150))));
  addEventListener("beforeprint", () => draw(true));
  addEventListener("afterprint", () => draw(false));
  await showCell();
})();
