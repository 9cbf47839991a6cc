// Saves a chart as a file that stands alone, with its title, scenario, unit and caption.

const SAVED_WIDTH = 820;
const SAVED_MARGIN = 16;
const SAVED_FONT = "Helvetica, Arial, sans-serif";
const PNG_SCALE = 3;

function svgElement(tag, attributes) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  return node;
}

function wrapped(text, font) {
  const ruler = Object.assign(element("canvas").getContext("2d"), { font });
  const lines = [];
  for (const word of text.split(/[\s\u0000-\u001f]+/).filter(Boolean)) {
    const longer = `${lines.at(-1)} ${word}`;
    if (lines.length && ruler.measureText(longer).width < SAVED_WIDTH - 2 * SAVED_MARGIN)
      lines[lines.length - 1] = longer;
    else lines.push(word);
  }
  return lines;
}

async function standAlone(chart) {
  const picture = svgElement("svg", { width: SAVED_WIDTH, "font-family": SAVED_FONT });
  picture.append(svgElement("rect", { width: "100%", height: "100%", fill: "white" }));
  let top = SAVED_MARGIN / 2;
  function write(text, size, weight, fill) {
    for (const line of wrapped(text, `${weight} ${size}px ${SAVED_FONT}`)) {
      top += 1.4 * size;
      const style = { x: SAVED_MARGIN, y: top, "font-size": size, "font-weight": weight, fill };
      picture.appendChild(svgElement("text", style)).textContent = line;
    }
  }
  write(chart.title, 17, "bold", "#22272e");
  write(subtitle(chart.unit, data.whose), 13, "normal", "#5a636d");

  const spec = structuredClone(chart.spec);
  spec.layout.font.family = SAVED_FONT;
  const size = { width: SAVED_WIDTH - 2 * SAVED_MARGIN, height: spec.layout.height };
  const drawn = await Plotly.toImage(spec, { format: "svg", imageDataOnly: true, ...size });
  const plot = new DOMParser().parseFromString(drawn, "image/svg+xml").documentElement;
  picture.appendChild(svgElement("g", { transform: `translate(${SAVED_MARGIN} ${top + 8})` })).append(plot);
  top += size.height + 8;

  write(chart.caption, 12, "normal", "#5a636d");
  for (const line of data.foot) write(line, 12, "normal", "#5a636d");
  const height = Math.ceil(top + SAVED_MARGIN);
  picture.setAttribute("height", height);
  picture.setAttribute("viewBox", `0 0 ${SAVED_WIDTH} ${height}`);
  return new Blob([new XMLSerializer().serializeToString(picture)], { type: "image/svg+xml" });
}

async function asPng(svg) {
  const image = Object.assign(new Image(), { src: URL.createObjectURL(svg) });
  await image.decode();
  const canvas = Object.assign(element("canvas"), { width: PNG_SCALE * image.width, height: PNG_SCALE * image.height });
  canvas.getContext("2d").drawImage(image, 0, 0, canvas.width, canvas.height);
  return new Promise((resolve) => canvas.toBlob(resolve));
}

async function save(chart, ending) {
  const name = `${chart.name}-${cells[state.cell].label}`.replace(/[^\p{L}\p{N}_.-]+/gu, "-");
  const svg = await standAlone(chart);
  const file = ending === "png" ? await asPng(svg) : svg;
  Object.assign(element("a"), { href: URL.createObjectURL(file), download: `${name}.${ending}` }).click();
}
