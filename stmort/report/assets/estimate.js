// The charts of estimates. Their arrays are those of answers.py.

const period = (year) => (data.pooled > 1 ? `${year - data.pooled + 1}–${year}` : `${year}`);
const [START, END] = (data.compared ?? []).map(period);
const rank = (value) => decimals(0)(Math.floor(value));
const share = decimals(1, { style: "percent", signDisplay: "exceptZero" });
const chance = (value) => (value > 0.99 ? "over 99%" : value < 0.01 ? "under 1%" : percent(0)(value));
const yearly = (value) => (known(value) ? `${signed(2)(value)}%` : "");
const at = (parts, ...indices) => parts.map((part) => indices.reduce((values, i) => values[i], part));
const named = ([y, lower, upper]) => (lower.some(known) ? { y, lower, upper } : { y });
const say = (selector, ...sentences) => ($(selector).textContent = sentences.filter(Boolean).join(" "));

async function unpackAll(measure) {
  const arrays = Object.entries(measure).filter(([, value]) => value.shape);
  return { ...measure, ...Object.fromEntries(await Promise.all(arrays.map(async ([name, value]) => [name, await unpack(value)]))) };
}

function describe({ place, year }, measure, column) {
  const { name, short, digits, values, ranks, chances, flags, changes, changeChances, high_is_bad: highIsBad } = measure;
  const [side, move] = highIsBad ? ["above", "rise"] : ["below", "fall"];
  const [now, [middle, best, worst], worse] = [at(values, place, column), at(ranks, place, column), chances[place][column]];
  if (!known(now[0])) return say("#sentence", `There is no figure for ${period(year)}.`);
  const flag = flagOf(flags[place][column]);
  say(
    "#sentence",
    `${name} ${year > data.lastFitted ? "is forecast to be" : "was"} ${stated(decimals(digits), now, `${short} in ${period(year)}`.trim())}.`,
    flag && `That ${flag.toLowerCase()}.`,
    known(middle) && `Its rank from the best is ${stated(rank, [middle, best, worst])}.`,
    known(worse) && `The chance that it is ${side} the overall figure is ${chance(worse)}.`,
    known(changes[0][place]) && `From ${START} to ${END} the change is ${stated(signed(digits), at(changes, place))}.`,
    known(changeChances[place]) && `The chance of a ${move} is ${chance(changeChances[place])}.`,
  );
}

function drawCourse({ population, place, year }, { name, unit, digits, values, flags }) {
  const own = { name: `Estimate and ${INTERVAL}`, short: "Estimate", colour: ACCENT, ...named(at(values, place)), caveats: flags[place].map(flagOf) };
  if (!own.lower) own.name = own.short;
  const whole = place && values[0][0].some(known) ? [{ name: data.places.names[0], colour: SECOND, dash: 1, y: values[0][0] }] : [];
  const words = { title: name, about: populationName(population, place), unit, format: decimals(digits), caveat: FLAGGED };
  drawChart($("#course"), { ...words, ...overYears(year), reach: extent(own.y.filter(known))[1], series: [own, ...whole] });
}

const overYears = (year) => ({ ...byYear(data.years, year), labels: data.years.map(period), future: data.lastFitted, shaded: { name: "Shock years", spans: data.shocks } });

/** How many places are clearly worse, and better, `than` something. */
function tally(chances, verdicts, than) {
  const count = (verdict) => decimals(0)(verdicts.filter((own) => own === verdict).length).replace(/^0$/, "none");
  const some = `Of ${decimals(0)(chances.filter(known).length)} places${chances.every(known) ? "" : " that can be compared"}`;
  return `${some}, ${count(1)} did clearly worse ${than}, and ${count(-1)} clearly better.`;
}

function drawStanding(view, measure, column) {
  const { name, unit, digits, high_is_bad: highIsBad } = measure;
  const ofPlaces = (rows) => rows.slice(data.places.first).map((row) => row[column]);
  const [values, ratios, ranks] = [measure.values, measure.ratios, measure.ranks].map((parts) => parts.map(ofPlaces));
  const [chances, verdicts] = [ofPlaces(measure.chances), ofPlaces(measure.verdicts).map(Math.floor)];
  const common = { highIsBad, caveats: ofPlaces(measure.flags).map(flagOf), caveat: FLAGGED };
  const more = {
    Rank: (i) => rank(ranks[0][i]),
    "Best rank": (i) => rank(ranks[1][i]),
    "Worst rank": (i) => rank(ranks[2][i]),
    "Chance of being worse than overall": (i) => chance(chances[i]),
  };
  const words = { title: `${name} in ${period(view.year)}`, unit, format: decimals(digits), target: measure.values[0][0][column] };
  drawPlaces({ ...words, ...common, ...named(values), ranks: ranks.map((part) => part.map(Math.floor)), lowestFirst: highIsBad, targetName: "all places together", more }, view);

  $("#clear").hidden = !chances.some(known);
  say("#clear .lead", tally(chances, verdicts, `in ${period(view.year)} than all places together`));
  $("#clear .charts").hidden = !verdicts.some(Boolean);
  if (!verdicts.some(Boolean)) return;
  const clear = named(ratios.map((part) => part.map((value, i) => (verdicts[i] ? value : NaN))));
  const against = { title: `${name} in ${period(view.year)}, against all places`, unit: "Percent above or below", format: share, blank: "not clearly different" };
  drawPlaces({ ...against, ...common, ...clear, diverging: true, target: 0, lowestFirst: !highIsBad, numbered: false, more }, view, "clear-");
}

function drawChanges(view, measure) {
  const { name, unit, digits, high_is_bad: highIsBad } = measure;
  const ofPlaces = (row) => row.slice(data.places.first);
  const [chances, paces] = [ofPlaces(measure.changeChances), ofPlaces(measure.yearly[0])];
  say("#change .lead", chances.some(known) && tally(chances, ofPlaces(measure.changeVerdicts).map(Math.floor), `in ${END} than in ${START}`));
  const more = { "Yearly change": (i) => yearly(paces[i]), "Chance that it got worse": (i) => chance(chances[i]) };
  const words = { title: `${name}: change from ${START} to ${END}`, unit, format: signed(digits), caveat: FLAGGED };
  const values = { ...named(measure.changes.map(ofPlaces)), caveats: ofPlaces(measure.changeFlags).map(flagOf) };
  drawPlaces({ ...words, ...values, diverging: true, target: 0, highIsBad, lowestFirst: !highIsBad, numbered: false, more }, view, "change-");
}

async function drawGaps({ population, place, measure, year }, column) {
  const agrees = ({ labels, between }) => data.splits.every((split) => split === between || labels[split] === population.labels[split]);
  const gaps = data.gaps.filter((gap) => gap.measure === measure.key && agrees(gap));
  $("#gaps").hidden = !gaps.length;
  if (!gaps.length) return;
  const indices = new Map(gaps.map(({ kind, name }) => [kind, name]));
  const kind = [...indices.keys()][choice("index", [...indices.keys()], { names: [...indices.values()] })];
  const sentences = [];
  for (const [between, noun] of [["group", "groups"], ["location", "places"]]) {
    const own = gaps.filter((gap) => gap.between === between);
    const figure = Object.assign($(`#${between}-gap`), { hidden: !own.length });
    if (!own.length) continue;
    figure.classList.toggle("wide", own.length === gaps.length);
    const { name, unit, short, digits, values, chances } = await unpackAll(own.find((gap) => gap.kind === kind) ?? own[0]);
    const [where, format] = [between === "group" ? place : 0, decimals(digits)];
    const [now, widening] = [at(values, where, column), chances[where][column]];
    sentences.push(`Between ${noun}, the gap in ${period(year)} is ${stated(format, now, short)}.`);
    const isRough = [now, at(values, where, data.years.indexOf(data.compared?.[0]))].some(([value, , upper]) => value > upper);
    if (isRough) sentences.push("Where the line is above its band, chance makes up much of the gap. A model would take that out.");
    else sentences.push(known(widening) && `The chance that it is wider than in ${START} is ${chance(widening)}.`);
    const about = between === "group" ? populationName(population, place, between) : populationName(population);
    const series = [{ name, short: "Index", colour: ACCENT, ...named(at(values, where)) }];
    drawChart(figure, { title: `${measure.name}: the gap between ${noun}`, about, unit: short ? `${name} · ${unit}` : name, format, ...overYears(year), series });
  }
  say("#gaps .lead", ...sentences);
}

async function drawWhy({ population, place }) {
  const offered = data.parts.filter(({ labels }) => Object.entries(labels).every(([split, label]) => label === population.labels[split]));
  $("#why").hidden = !offered.length;
  if (!offered.length) return;
  const chosen = offered[choice("against", offered.map(({ against }) => against), { names: offered.map(({ against }) => `Against ${against}`) })];
  const { against, year, causes, ages, unit, short, digits, values } = await unpackAll(chosen);
  const [parts, format] = [at(values, place), signed(digits)];
  const total = at(parts, causes.length, ages.length);
  $("#why .charts").hidden = !known(total[0]);
  if (!known(total[0])) return say("#why .lead", `Nothing here is set against ${against}. Pick another location.`);
  say("#why .lead", `Life expectancy in ${period(year)} differs by ${stated(format, total, short)} from that ${chosen.isChange ? "in" : "of"} ${against}.`, "Each age and cause has its part in that, by Arriaga's method.");
  const own = causes.indexOf(population.labels.cause);
  const cause = own >= 0 && known(parts[0][own][0]) ? own : causes.length;
  const common = { unit, format, target: 0, about: populationName(population, place, "cause") };
  const title = (by) => `Life expectancy in ${period(year)} against ${against}, by ${by}`;
  const byAges = named(parts.map((part) => part[cause].slice(0, -1)));
  drawRanking($("#why-ages"), { title: title(cause < causes.length ? `age: ${causes[cause]}` : "age"), ...common, heading: "Age", names: ages, inOrder: true, ...byAges });
  $("#why-causes").hidden = !causes.length;
  $("#why-ages").classList.toggle("wide", !causes.length);
  const byCauses = named(parts.map((part) => part.slice(0, -1).map((row) => row.at(-1))));
  if (causes.length) drawRanking($("#why-causes"), { title: title("cause"), ...common, heading: "Cause", names: causes, ...byCauses });
}

startPicker(async (view) => {
  view.measure = chooseMeasure(view.population);
  const column = choice("year", data.years, { names: data.years.map(period), usual: data.years.indexOf(data.now) });
  view.year = data.years[column];
  const measure = await unpackAll(view.measure);
  describe(view, measure, column);
  drawCourse(view, measure);
  if (several) drawStanding(view, measure, column);
  if ($("#change")) drawChanges(view, measure);
  await drawSideBySide(view, overYears(view.year));
  await drawGaps(view, column);
  await drawWhy(view);
});
