// What charts, maps and rankings share: a caption, keys to move by, and copies to take away.

const PIXELS_PER_POINT = 2;

/** Where a key moves to from the position `at` among `count`, if it is one that moves. */
function stepped(event, at, count) {
  const step = { ArrowLeft: -1, ArrowUp: -1, ArrowRight: 1, ArrowDown: 1, Home: -count, End: count }[event.key];
  if (!step || event.altKey || event.ctrlKey || event.metaKey) return undefined;
  event.preventDefault();
  return clamp(at + step, 0, count - 1);
}

/** A label that a spreadsheet would run as a formula gets an apostrophe before it. */
const csvText = (text) => `"${(/^\s*[=+\-@]|^[\t\r]/.test(text) ? `'${text}` : text).replaceAll('"', '""')}"`;

function csvValue(text) {
  if (/^[−+]?\d[\d,]*(\.\d+)?%?$/.test(text)) return text.replace("−", "-").replaceAll(/[+,]/g, "");
  return text && csvText(text);
}

/** Each line says what it is of, so that files can be stacked. */
function asCsv({ title, about, unit }, [headings, ...rows]) {
  const line = ([label, ...values]) => [...[title, about, unit, label].map(csvText), ...values.map(csvValue)];
  const lines = [["Chart", "Population", "Unit", ...headings].map(csvText), ...rows.map(line)];
  return new Blob(["\uFEFF", ...lines.map((cells) => `${cells.join(",")}\r\n`)], { type: "text/csv" });
}

/** The figure with its caption and legend, over the report's title, as the browser itself draws them. */
async function asImage(figure) {
  const picture = $(".picture", figure).cloneNode(true);
  picture.querySelectorAll(".middle").forEach((row) => row.remove());
  const width = Math.max(figure.clientWidth, 520) + 40;
  const copy = html("div", { class: `saved ${figure.classList[0]}`, style: `width: ${width}px` }, picture, html("p", { class: "small" }, [...$(".kicker").children].map((item) => item.textContent).join(" · ")));
  document.body.append(copy);
  const height = copy.offsetHeight;
  const drawing = svg("svg", { width, height }, svg("foreignObject", { width, height }, $("style").cloneNode(true), copy));
  const image = Object.assign(new Image(), { src: `data:image/svg+xml,${encodeURIComponent(new XMLSerializer().serializeToString(drawing))}` });
  await image.decode();
  const canvas = html("canvas", { width: width * PIXELS_PER_POINT, height: height * PIXELS_PER_POINT });
  canvas.getContext("2d").drawImage(image, 0, 0, canvas.width, canvas.height);
  return new Promise((done) => canvas.toBlob(done));
}

function save(blob, { title, about }, suffix) {
  const name = `${title} ${about}`.toLowerCase().match(/[\p{L}\p{N}]+/gu).join("-").slice(0, 100);
  const link = html("a", { href: URL.createObjectURL(blob), download: name + suffix });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

/** Caption a figure with a `title`, whom it is `about` and its `unit`. `rows()` gives its values as text, under headings. */
function frame(figure, words, rows) {
  $("h3", figure).textContent = words.title;
  $(".unit", figure).textContent = `${words.about} · ${words.unit}${words.scale ?? ""}`;
  const actions = {
    table: (button) => button.setAttribute("aria-expanded", button.getAttribute("aria-expanded") === "false"),
    image: async () => save(await asImage(figure), words, ".png"),
    csv: () => save(asCsv(words, rows()), words, ".csv"),
  };
  $(".tools", figure).onclick = ({ target }) => actions[target.name]?.(target);
}
