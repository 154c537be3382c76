// A line chart with bands, dots and bars, drawn at its real width. Its legend reads out the values at the pointer or the arrow keys.

const DASHES = ["none", "7 3", "2 3", "9 3 2 3", "4 4", "12 4"];
const COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7b7b7b", "#8c62c9", "#a0702c", "#7fa100", "#e0446c"];
const NARROWEST = 200;
const MARGIN = { top: 22, right: 14, bottom: 42 };

function linearTicks([low, high], count, leastStep = 0) {
  const rough = Math.max((high - low) / count, leastStep);
  const unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * [1, 2, 5, 10].find((multiple) => multiple * unit >= rough * 0.999);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => (first + i) * step);
}

function logTicks([low, high], count) {
  if (high / low < 6) return linearTicks([low, high], count);
  const multiples = high / low < 20 ? [1, 2, 3, 5, 7] : high / low < 150 ? [1, 2, 5] : [1];
  const powers = linearTicks([Math.log10(low) - 1, Math.log10(high)], 12, 1);
  return powers.flatMap((p) => multiples.map((m) => m * 10 ** p)).filter((tick) => tick >= low && tick <= high);
}

/** A function from values to pixels, with the `domain` that it covers. */
function scale(values, [from, to], { log = false, padding = 0 }) {
  const [forward, back] = log ? [Math.log, Math.exp] : [Number, Number];
  const [least, most] = values.length ? extent(values.map(forward)) : [0, 1];
  const spare = (most - least) * padding + (most - least < 1e-9 ? 0.5 : 0);
  const [low, high] = [least - spare, most + spare];
  const position = (value) => from + ((forward(value) - low) / (high - low)) * (to - from);
  return Object.assign(position, { domain: [back(low), back(high)] });
}

/** The style of one line among several: they differ in more than colour. */
const lineStyle = (i) => ({ colour: COLOURS[i % COLOURS.length], dash: i });

/** The runs of positions at which `holds` is true. */
function runs(holds) {
  const found = [];
  holds.forEach((value, i) => value && (holds[i - 1] ? found.at(-1).push(i) : found.push([i])));
  return found;
}

function dot([cx, cy], colour, r, hollow) {
  return svg("circle", hollow ? { cx, cy, r: 3.2, fill: "var(--paper)", stroke: colour, "stroke-width": 1.4 } : { cx, cy, r, fill: colour, opacity: 0.8 });
}

function mark({ colour, kind, dash = 0, marked, caveats = [] }, points, base) {
  if (kind === "bars") {
    const d = points.filter(Boolean).map(([x, y]) => `M${x} ${base}V${y}`).join("");
    return [svg("path", { d, stroke: colour, "stroke-width": 3 })];
  }
  const hasDot = (i) => points[i] && (kind === "dots" || marked || caveats[i] || !(points[i - 1] || points[i + 1]));
  const dots = [...points.keys()].filter(hasDot).map((i) => dot(points[i], colour, points.length > 60 ? 1.7 : 2.6, caveats[i]));
  if (kind === "dots") return dots;
  const d = runs(points).map((run) => `M${run.map((i) => points[i]).join("L")}`).join("");
  return [svg("path", { d, fill: "none", stroke: colour, "stroke-width": 2.2, "stroke-dasharray": DASHES[dash % DASHES.length] }), ...dots];
}

/** The values that set the y axis. Bands count only within `reach` of the rest, so a wild one flattens nothing. */
function spanned({ series, target, include = [], log, reach = Infinity }, drawable) {
  const middles = [...series.flatMap(({ y }) => y), target, ...include].filter(drawable);
  const [least, most] = extent(middles);
  const [low, high] = log ? [least / reach, most * reach] : [least - reach, most + reach];
  const ends = series.flatMap(({ lower = [], upper = [] }) => [...lower, ...upper]).filter(drawable);
  return [...middles, ...ends.map((end) => clamp(end, low, high))];
}

/** Labels for evenly spaced ticks, all with the same decimals. */
function evenLabels(ticks) {
  const digits = Math.ceil(-Math.log10(ticks[1] - ticks[0]) - 1e-6);
  return ticks.map(decimals(clamp(digits || 0, 0, 12)));
}

function band(series, upper, lower) {
  const d = `M${[...upper, ...lower.toReversed()].join("L")}z`;
  const alone = upper.length === 1 ? { stroke: series.colour, "stroke-width": 12 } : {};
  return svg("path", { d, fill: series.colour, opacity: 0.18, ...alone });
}

const labelAt = (spec, at) => `${spec.labels?.[at] ?? spec.x[at]}`;

function chartRows(spec) {
  const columns = spec.series.flatMap(({ name, short = name, y, lower, upper, caveats }) => [
    [short, y.map(spec.format)],
    ...(lower ? [[`Lower ${data.level}%`, lower.map(spec.format)], [`Upper ${data.level}%`, upper.map(spec.format)]] : []),
    ...(caveats?.some(Boolean) ? [["Note", caveats]] : []),
  ]);
  const cells = (at) => columns.map(([, values]) => values[at] ?? "");
  return [[spec.xTitle, ...columns.map(([heading]) => heading)], ...spec.x.map((_, at) => [labelAt(spec, at), ...cells(at)])];
}

function legend(spec, at) {
  const entries = spec.series.filter(({ y }) => at === undefined || known(y[at])).map((series) => {
    const sample = series.kind ? [[11, series.kind === "bars" ? 0 : 6]] : [[0, 6], [22, 6]];
    const shade = series.lower ? [band(series, [[0, 0], [22, 0]], [[0, 12], [22, 12]])] : [];
    const entry = html("span", {}, svg("svg", {}, ...shade, ...mark({ ...series, marked: false, caveats: [] }, sample, 12)), series.name);
    if (at === undefined) return entry;
    entry.lastChild.replaceWith(series.short ?? series.name, " ", html("b", {}, spec.format(series.y[at])));
    if (known(series.lower?.[at])) entry.append(` (${between(spec.format, series.lower[at], series.upper[at])})`);
    if (series.caveats?.[at]) entry.append(`. ${series.caveats[at]}`);
    return entry;
  });
  if (at !== undefined) return [html("b", {}, labelAt(spec, at)), ...(entries.length ? entries : ["No value"])];
  if (spec.series.some(({ caveats }) => caveats?.some(Boolean))) entries.push(html("span", {}, svg("svg", {}, dot([11, 6], INK, 0, true)), spec.caveat));
  const rule = svg("svg", {}, svg("line", { class: "guide", x1: 11, x2: 11, y1: 0, y2: 12 }));
  if (spec.marks?.at.length) entries.push(html("span", {}, rule, spec.marks.name));
  const swatch = svg("svg", {}, svg("rect", { class: "shaded", width: 22, height: 12 }));
  if (spec.shaded?.spans.length) entries.push(html("span", {}, swatch, spec.shaded.name));
  return entries;
}

/**
 * Draw into a figure. `spec` has what `frame` needs, `x`, an `xTitle`, a `format` and `series`. Each of those has a `name`,
 * a `colour`, `y`, and perhaps a `kind`, a `dash`, `marked`, `lower` and `upper`, or `caveats` for some of its points, which
 * the legend sums up as the `caveat`. `spec` may have `labels` for x, `log`, values to `include`, a `reach`, a `tickFormat`,
 * a `target` to rule across, the `chosen` x, `marks` with a `name` to rule down `at` some x, `shaded` with a `name` and
 * `spans` of years, each its first and last, and the x at which the `future` starts, with its `futureName`.
 */
function drawChart(figure, spec) {
  const rows = chartRows(spec);
  frame(figure, { ...spec, scale: spec.log ? ", log scale" : "" }, () => rows);
  $(".values table", figure).replaceChildren(...tableParts(rows));
  const width = Math.max($(".plot", figure).clientWidth, NARROWEST);
  const height = clamp(width * 0.38, 270, 380);
  const [top, base, right] = [MARGIN.top, height - MARGIN.bottom, width - MARGIN.right];

  const drawable = (value) => known(value) && (!spec.log || value > 0);
  const y = scale(spanned(spec, drawable), [base, top], { log: spec.log, padding: 0.04 });
  const yTicks = (spec.log ? logTicks : linearTicks)(y.domain, 6);
  const tickLabels = spec.tickFormat || spec.log ? yTicks.map(spec.tickFormat ?? significant(6)) : evenLabels(yTicks);
  const left = 12 + 7.5 * Math.max(2, ...tickLabels.map((label) => label.length));
  const x = scale(spec.x, [left, right], { padding: 0.015 });
  const points = (ys) => ys.map((value, i) => (drawable(value) ? [x(spec.x[i]), clamp(y(value), top, base)] : null));
  const across = (at, kind) => svg("line", { class: kind, x1: left, x2: right, y1: at, y2: at });
  const down = (at, kind) => svg("line", { class: kind, x1: at, x2: at, y1: top, y2: base });
  const text = (words, at, level, anchor) => svg("text", { x: at, y: level, "text-anchor": anchor }, words);

  const chart = svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", tabindex: 0, "aria-label": `${spec.title}. Arrow keys read its values.` });
  if (spec.future < spec.x.at(-1)) {
    const start = x(spec.future);
    chart.append(svg("rect", { class: "future", x: start, y: top, width: right - start, height: base - top }));
    chart.append(text(spec.futureName ?? "Forecast", Math.min(start, width - 56), top - 6, "start"));
  }
  for (const [first, last] of spec.shaded?.spans ?? []) {
    const [from, to] = [clamp(x(first - 0.5), left, right), clamp(x(last + 0.5), left, right)];
    chart.append(svg("rect", { class: "shaded", x: from, y: top, width: to - from, height: base - top }));
  }
  yTicks.forEach((tick, i) => chart.append(across(y(tick), "grid"), text(tickLabels[i], left - 8, y(tick) + 4, "end")));
  for (const tick of linearTicks(x.domain, (right - left) / 55, spec.x.at(-1) >= 1 ? 1 : 0)) {
    chart.append(text(`${+tick.toFixed(4)}`, x(tick), base + 18, "middle"));
  }
  chart.append(across(base, "axis"), text(spec.xTitle, (left + right) / 2, height - 5, "middle"));
  if (known(spec.target)) chart.append(across(y(spec.target), "guide"));
  for (const at of spec.marks?.at ?? []) chart.append(down(x(at), "guide"));
  if (spec.x.includes(spec.chosen)) chart.append(down(x(spec.chosen), "chosen"));
  for (const series of spec.series.filter((series) => series.lower)) {
    // An interval with no believable upper end runs to the top.
    const upper = series.upper.map((end, i) => (known(series.lower[i]) && !known(end) ? y.domain[1] : end));
    const ends = [points(upper), points(series.lower)];
    for (const run of runs(ends[0].map((point, i) => point && ends[1][i]))) chart.append(band(series, ...ends.map((end) => run.map((i) => end[i]))));
  }
  for (const series of spec.series) chart.append(...mark(series, points(series.y), series.kind === "bars" && y(0)));

  const cursor = svg("g");
  let reading;
  const read = (at) => {
    reading = at;
    cursor.replaceChildren(...(at === undefined ? [] : [down(x(spec.x[at]), "axis")]));
    $(".legend", figure).replaceChildren(...legend(spec, at));
  };
  chart.onpointermove = chart.onpointerdown = (event) => {
    const distances = spec.x.map((value) => Math.abs(x(value) - event.clientX + chart.getBoundingClientRect().left));
    read(distances.indexOf(Math.min(...distances)));
  };
  chart.onpointerleave = (event) => event.pointerType === "touch" || read();
  chart.onblur = () => read();
  chart.onkeydown = (event) => {
    const at = stepped(event, reading ?? spec.x.indexOf(spec.chosen), spec.x.length);
    if (at !== undefined) read(at);
  };
  chart.append(cursor);
  $(".plot", figure).replaceChildren(chart);
  read();
}

/** The parts of a chart's specification that put age groups, or years, along x. */
const byAge = () => ({ x: data.ages.middles, xTitle: "Age (years)", labels: data.ages.labels.map((age) => `Age ${age}`) });
const byYear = (x, chosen) => ({ x, xTitle: "Year", chosen });
