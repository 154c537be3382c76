// Building blocks. Labels only ever become text nodes, so none can become markup.

const data = JSON.parse(document.getElementById("data").textContent);
const $ = (selector, within = document) => within.querySelector(selector);

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

const html = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);

const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const known = (value) => Number.isFinite(value);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const extent = (values) => values.reduce(([a, b], v) => [Math.min(a, v), Math.max(b, v)], [Infinity, -Infinity]);

function formatter(options) {
  const format = new Intl.NumberFormat("en", options);
  return (value) => (known(value) ? format.format(value).replace("-", "−") : "");
}

const decimals = (digits, options) =>
  formatter({ minimumFractionDigits: digits, maximumFractionDigits: digits, signDisplay: "negative", ...options });
const signed = (digits) => decimals(digits, { signDisplay: "exceptZero" });
const significant = (digits) => formatter({ maximumSignificantDigits: digits });
const percent = (digits) => decimals(digits, { style: "percent" });

const [ACCENT, SECOND, INK] = ["var(--accent)", "var(--second)", "var(--ink)"];
const INTERVAL = `${data.level}% interval`;

const between = (format, lower, upper) => `${format(lower)} ${known(upper) ? `to ${format(upper)}` : "or more"}`;

/** `80.8 years (95% interval 77.5 to 84.4)`, or only the value if it has no interval. */
function stated(format, [value, lower, upper], unit = "") {
  const ends = known(lower) ? ` (${INTERVAL} ${between(format, lower, upper)})` : "";
  return known(value) ? `${format(value)} ${unit}`.trim() + ends : "no value";
}

/** The head and body of a table, from rows of text. The first row and the first column are headings. */
function tableParts([headings, ...rows]) {
  const row = ([label, ...cells]) => html("tr", {}, html("th", { scope: "row" }, label), ...cells.map((cell) => html("td", {}, cell)));
  const head = html("tr", {}, ...headings.map((heading) => html("th", { scope: "col" }, heading)));
  return [html("thead", {}, head), html("tbody", {}, ...rows.map(row))];
}
