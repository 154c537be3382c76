// The charts of a forecast. Its arrays have the lines of an `Outlook`: see outlook.py.

const [START, END] = data.compared;
const [YEARS_REACH, RATE_REACH] = [12, 20]; // how far a band may stretch an axis: in years, and as a factor
const INDICES = [
  { title: "Level of mortality, κ₁", unit: "Logit of the probability of dying at the mean age" },
  { title: "Slope over age, κ₂", unit: "Rise in that logit per year of age" },
];

/** The observed dots, if there are any. Those that cannot be drawn are the low ones, so the legend counts them. */
function dots(name, y, { log = false } = {}) {
  const counts = { unknown: y.filter((value) => !known(value)).length, zero: y.filter((value) => log && value === 0).length };
  const absent = Object.entries(counts).filter(([, count]) => count).map(([kind, count]) => `${count} ${kind}`);
  const series = { name: absent.length ? `${name} (${absent.join(", ")})` : name, short: "Observed", colour: INK, kind: "dots", y };
  return y.some(known) ? [series] : [];
}

function overYears(years, [y, lower, upper, observed, other, ...otherEnds], { population, year }) {
  const past = observed.slice(0, years.indexOf(data.lastFitted) + 1);
  const series = [{ name: `Median and ${INTERVAL}`, short: "Median", colour: ACCENT, y, lower, upper }, ...dots("Observed", past)];
  const names = data.isScenario ? { name: "The model's own forecast", short: "Model's own" } : { name: "Trend without the shocks", short: "Without shocks" };
  if (data.isScenario) Object.assign(series[0], { name: `Scenario and ${INTERVAL}`, short: "Scenario" });
  if (other?.some(known)) series.splice(1, 0, { ...names, colour: SECOND, dash: 1, y: other, lower: otherEnds[0], upper: otherEnds[1] });
  return { ...byYear(years, year), future: data.lastFitted, shaded: { name: "Shock years", spans: population.shocks }, series };
}

async function drawCourse(view, about) {
  const { measure, place, year } = view;
  const parts = (await unpack(measure.values)).map((part) => part[place]);
  const [format, at] = [decimals(measure.digits), (when) => parts.map((part) => part[data.years.indexOf(when)])];
  const against = year === START || !known(at(START)[0]) ? "" : `, against a fitted ${format(at(START)[0])} in ${START}`;
  const verb = year <= data.lastFitted ? "is fitted at" : data.isScenario ? "in this scenario is" : "is forecast to be";
  const own = data.isScenario && known(at(year)[4]) ? ` The model's own figure is ${format(at(year)[4])}.` : "";
  const sentence = `${measure.name} ${verb} ${stated(format, at(year), `${measure.short} in ${year}`)}${against}.${own}`;
  const why = view.population.absent.includes(place) ? "the data have nobody of this group here" : "no population could have the model's figures";
  $("#sentence").textContent = known(at(year)[0]) ? sentence : `${measure.name} in ${year} is left out: ${why}.`;
  const reach = measure.high_is_bad ? 2 * extent(parts[0].filter(known))[1] : YEARS_REACH;
  drawChart($("#course"), { title: measure.name, about, unit: measure.unit, format, reach, ...overYears(data.years, parts, view) });
}

async function drawRates(view, about) {
  const [{ years, per, unit }, places] = [data.rates, view.population.rates];
  const age = choice("age", data.ages.labels, { usual: data.ages.middles.findIndex((middle) => middle >= 65) });
  $("#by-age").hidden = $("#by-year").hidden = !places[view.place];
  if (!places[view.place]) return;
  const rates = (await unpack(places[view.place])).map((part) => part.map((row) => row.map((rate) => per * rate)));
  const common = { about, unit, format: significant(3), log: true, reach: RATE_REACH };
  const schedule = (year) => rates.map((part) => part.map((row) => row[years.indexOf(year)]));
  const fan = ([y, lower, upper]) => ({ y, lower, upper });
  const year = years.reduce((best, own) => (Math.abs(own - view.year) < Math.abs(best - view.year) ? own : best));
  const seen = year > data.lastFitted ? START : year;
  const series = [
    ...(year === START ? [] : [{ name: `${START}`, colour: SECOND, dash: 1, ...fan(schedule(START)) }]),
    { name: `${year}`, colour: ACCENT, ...fan(schedule(year)) },
    ...dots(`Observed in ${seen}`, schedule(seen)[3], { log: true }),
  ];
  drawChart($("#by-age"), { title: `Death rates by age in ${year}`, ...common, ...byAge(), series });
  const parts = rates.map((part) => part[age]);
  // A year without deaths has no place on a log scale.
  const linear = parts[3].includes(0) && { log: false, reach: RATE_REACH * Math.max(...parts[0]) };
  drawChart($("#by-year"), { title: `Death rates at age ${data.ages.labels[age]}`, ...common, ...linear, ...overYears(years, parts, view) });
}

function drawTrends(trends, place, about) {
  const own = trends[place - data.places.first];
  $("#trends .charts").hidden = !own;
  $("#trends .lead").textContent = own?.map((index) => index.sentence).join(" ") ?? "Pick a location to see its trends.";
  own?.forEach(({ years, values, trend, bends, chances }, i) => {
    const axis = { ...byYear(years), about };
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

async function drawComparison(view) {
  const { name, unit, digits, high_is_bad: highIsBad, values, changes } = view.measure;
  const change = `Change from ${START} to ${END}`;
  const isChange = choice("shown", ["level", "change"], { names: [`In ${view.year}`, change] });
  const column = async () => (await unpack(values)).slice(0, 3).map((part) => part.map((row) => row[data.years.indexOf(view.year)]));
  const [y, lower, upper] = (await (isChange ? unpack(changes) : column())).map((part) => part.slice(data.places.first));
  const words = isChange
    ? { title: `${name}: ${change.toLowerCase()}`, format: signed(digits), diverging: true, target: 0 }
    : { title: `${name} in ${view.year}`, format: decimals(digits) };
  drawPlaces({ ...words, unit, highIsBad, y, lower, upper }, view);
}

startPicker(async (view) => {
  const { population, place } = view;
  const about = populationName(population, place);
  view.measure = chooseMeasure(population);
  view.year = data.years[choice("year", data.years, { usual: data.years.length - 1 })];
  await drawCourse(view, about);
  await drawRates(view, about);
  if ($("#trends")) $("#trends").hidden = !population.trends;
  if (population.trends) drawTrends(population.trends, place, about);
  await drawSideBySide(view, { ...byYear(data.years, view.year), future: data.lastFitted });
  if (several) await drawComparison(view);
});
