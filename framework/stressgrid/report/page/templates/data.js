// Unpacks what `packing.py` packed, and writes numbers as people read them.

async function unpackBytes(text) {
  const binary = atob(text);
  const bytes = new Uint8Array(binary.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = binary.charCodeAt(i);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

async function unpackIntegers(text) {
  const planes = await unpackBytes(text);
  const size = planes.length / 8;
  const bytes = new Uint8Array(planes.length);
  for (let plane = 0; plane < 8; plane++) {
    for (let i = 0; i < size; i++) bytes[i * 8 + plane] = planes[plane * size + i];
  }
  return new Float64Array(bytes.buffer);
}

const data = JSON.parse(document.getElementById("data").textContent);
const cells = JSON.parse(new TextDecoder().decode(await unpackBytes(data.cells)));
const banks = data.banks;
banks.below = await unpackIntegers(banks.below);
banks.byName = new Map(banks.names.map((name, bank) => [name, bank]));
for (const figure of banks.figures) {
  for (const array of ["digits", "errorDigits", "places"]) figure[array] = await unpackIntegers(figure[array]);
}
for (const share of banks.shares) share.values = await unpackIntegers(share.values);
for (const [line, text] of Object.entries(banks.paths || {})) banks.paths[line] = await unpackIntegers(text);

// What the reader has chosen. `link.js` keeps it in the page's address.
const state = { cell: data.first, bank: null, search: "", group: "", sort: "", rising: true, showsAll: false };

// Where a bank's values in the chosen cell lie, in the arrays of `banks.py`.
const placeOf = (bank) => bank * cells.length + state.cell;

const numberFormats = [];
function fixed(value, places) {
  const digits = Math.min(Math.max(places, 0), 20);
  numberFormats[digits] ||= new Intl.NumberFormat("en-US", {
    minimumFractionDigits: digits,
    maximumFractionDigits: digits,
  });
  return numberFormats[digits].format(value);
}

function valueOf(figure, bank) {
  return figure.digits[placeOf(bank)] / 10 ** figure.places[placeOf(bank)];
}

function written(figure, bank) {
  const value = valueOf(figure, bank);
  if (Number.isNaN(value)) return "n/a";
  if (figure.kind === "year") return String(value);
  const places = figure.places[placeOf(bank)];
  const error = figure.errorDigits[placeOf(bank)] / 10 ** places;
  if (figure.name.includes("probability") && value === 100 && !error) return "100%"; // As in `formats.column_text`.
  const text = error ? `${fixed(value, places)} ± ${fixed(error, places)}` : fixed(value, places);
  return figure.kind === "percent" ? `${text}%` : text;
}
