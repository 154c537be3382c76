// The charts of a forecast.

const [MISSING, ZERO] = [-32768, -32767];
const [ACCENT, SECOND, INK] = ["var(--accent)", "var(--second)", "var(--ink)"];
const [START, END] = data.compared;
const INTERVAL = `${data.level}% interval`;
const [YEARS_REACH, RATE_REACH] = [12, 20]; // how far a band may stretch an axis: in years, and as a factor
const PARTS = ["y", "lower", "upper", "observed", "without"];
const INDICES = [
  { title: "Level of mortality, κ₁", unit: "Logit of the probability of dying at the mean age" },
  { title: "Slope over age, κ₂", unit: "Rise in that logit per year of age" },
];

/** One place's `rates` and `expectancies`: for each age, its `y`, `lower`, `upper`, `observed` and perhaps `without` shocks, by year. See packing.py. */
async function unpack({ years, steps, parts, places }, place) {
  const deflated = Uint8Array.from(atob(places[place]), (letter) => letter.charCodeAt(0));
  const stream = new Blob([deflated]).stream().pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  const table = new Int16Array(bytes.length / 2);
  for (let i = 0; i < table.length; i++) {
    const folded = bytes[i] | (bytes[table.length + i] << 8);
    table[i] = (i % years.length ? table[i - 1] : 0) + ((folded >> 1) ^ -(folded & 1));
  }
  const block = (first, count, read) => {
    const row = (r) => Array.from(years, (_, t) => table[(first + r) * years.length + t]);
    const values = (r) => row(r).map((n) => (n === MISSING ? NaN : n === ZERO ? 0 : read(n + 0.5)));
    const named = (age) => PARTS.slice(0, parts).map((part, i) => [part, values(i * count + age)]);
    return Array.from({ length: count }, (_, age) => Object.fromEntries(named(age)));
  };
  const ageCount = data.ages.labels.length;
  return {
    years,
    rates: block(0, ageCount, (n) => Math.exp(n * steps[0]) * data.rates.per),
    expectancies: block(parts * ageCount, data.measures.length, (n) => n * steps[1]),
  };
}

/** The observed dots, if there are any. Those that cannot be drawn are the low ones, so the legend counts them. */
function dots(name, y, { log = false } = {}) {
  const counts = { unknown: y.filter((value) => !known(value)).length, zero: y.filter((value) => log && value === 0).length };
  const absent = Object.entries(counts).filter(([, count]) => count).map(([kind, count]) => `${count} ${kind}`);
  const series = { name: absent.length ? `${name} (${absent.join(", ")})` : name, short: "Observed", colour: INK, kind: "dots", y };
  return y.some(known) ? [series] : [];
}

function overYears(years, { observed, without, ...fan }) {
  const past = observed.slice(0, years.indexOf(data.lastFitted) + 1);
  const series = [{ name: `Median and ${INTERVAL}`, short: "Median", colour: ACCENT, ...fan }, ...dots("Observed", past)];
  if (without) series.splice(1, 0, { name: "Trend without the shocks", short: "Without shocks", colour: SECOND, dash: 1, y: without });
  const shaded = { name: "Shock years", spans: data.sexes[picked("#sex :checked")].shocks };
  return { x: years, xTitle: "Year", future: data.lastFitted, shaded, series };
}

function drawExpectancy({ years, expectancies }) {
  const [name, values] = [data.measures[picked("#measure")], expectancies[picked("#measure")]];
  const [before, after, tenths] = [years.indexOf(START), years.indexOf(END), decimals(1)];
  const stated =
    `${name} ${END > data.lastFitted ? "is forecast to be" : "is fitted at"} ${tenths(values.y[after])} years in ${END} ` +
    `(${INTERVAL} ${tenths(values.lower[after])} to ${tenths(values.upper[after])}), ` +
    `against a fitted ${tenths(values.y[before])} in ${START}.`;
  const believed = known(values.y[before]) && known(values.upper[after]);
  $("#sentence").textContent = believed ? stated : `${name} in ${END} is left out: no population could have the model's figures.`;
  const words = { title: "Life expectancy", unit: "Years", format: tenths };
  drawChart($("#expectancy"), { ...words, reach: YEARS_REACH, ...overYears(years, values) });
}

function drawRates({ years, rates }) {
  const common = { unit: data.rates.unit, format: significant(3), log: true, reach: RATE_REACH };
  const schedule = (year, part) => rates.map((age) => age[part][years.indexOf(year)]);
  const fan = (year) => Object.fromEntries(["y", "lower", "upper"].map((part) => [part, schedule(year, part)]));
  const series = [
    { name: `${START}`, colour: SECOND, dash: 1, ...fan(START) },
    { name: `${END}`, colour: ACCENT, ...fan(END) },
    ...dots(`Observed in ${START}`, schedule(START, "observed"), { log: true }),
  ];
  drawChart($("#by-age"), { title: "Death rates by age", ...common, ...byAge, series });
  const age = rates[picked("#age")];
  // A year without deaths has no place on a log scale.
  const linear = age.observed.includes(0) && { log: false, reach: RATE_REACH * Math.max(...age.y) };
  drawChart($("#by-year"), { title: "Death rates by year", ...common, ...linear, ...overYears(years, age) });
}

function drawTrends(trends, place) {
  const own = trends[place - several];
  $("#trends .charts").hidden = !own;
  $("#trends .lead").textContent = own?.map((index) => index.sentence).join(" ") ?? "Pick a location to see its trends.";
  own?.forEach(({ years, values, trend, bends, chances }, i) => {
    const axis = { x: years, xTitle: "Year" };
    const series = [
      { name: "Each year's estimate", short: "Estimate", colour: INK, kind: "dots", y: values },
      { name: "Weighted trend", short: "Trend", colour: ACCENT, y: trend },
    ];
    const marks = { name: "Likeliest changes", at: bends };
    drawChart($(`#kappa${i + 1}`), { ...INDICES[i], ...axis, marks, format: significant(4), series });
    drawChart($(`#chances${i + 1}`), {
      title: `When the ${i ? "slope" : "level"} changed trend`,
      unit: "Weight of the fitted lines that bend in each year",
      ...axis,
      include: [0, 1],
      format: percent(0),
      tickFormat: percent(0),
      series: [{ name: "Weight", colour: SECOND, kind: "bars", y: chances }],
    });
  });
}

function drawComparison(medians, place, choose) {
  const [before, after] = medians[picked("#measure")];
  const views = [
    { values: after, format: decimals(1) },
    { values: after.map((value, i) => value - before[i]), format: signed(1), diverging: true },
    { values: before, format: decimals(1) },
  ];
  $("#compared").textContent = `${data.measures[picked("#measure")]}: the model's medians, in years`;
  drawPlaces(views[picked("#shown")], place, choose);
}

offer("#measure", data.measures.map((name) => name.replace("Life expectancy ", "")));
offer("#age", data.ages.labels.map((age) => `at age ${age}`), Math.max(data.ages.middles.findIndex((age) => age >= 65), 0));
offer("#shown", [`In ${END}`, `Change from ${START} to ${END}`, `In ${START}`]);
startPicker(async (place, sex, choose) => {
  const values = await unpack(data.packed[sex], place);
  $("#chosen").textContent = populationName(place, sex);
  if (data.measures.length) drawExpectancy(values);
  drawRates(values);
  if (data.sexes[sex].trends) drawTrends(data.sexes[sex].trends, place);
  if ($("#ranking")) drawComparison(data.sexes[sex].medians, place, choose);
});
