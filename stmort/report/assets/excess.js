// The charts of excess deaths. Arrays are (column, place, row), and the rows are the periods, and then the ages in each: see excess.py.

const COMPARED = data.years.filter((year) => year >= data.start);
const PERIOD = [...new Set([data.start, COMPARED.at(-1)])].join("–");
const [PERIODS, AGES] = [[PERIOD, ...COMPARED], data.ages.labels];
// The share of its cells that a figure lacks, for it to be marked. Over all ages, those lacking mostly hold few deaths.
const [MUCH_OF_AN_AGE, MUCH_OF_ALL_AGES] = [0.1, 0.5];
const [whole, share] = [decimals(0), decimals(1, { style: "percent", signDisplay: "exceptZero" })];
const SHARES = { unit: "Share of expected deaths", format: share, target: 0, caveat: "Many cells are suppressed or missing" };

/** A function that gives what is known of one place and row of a population. */
async function figuresOf(population) {
  const [counts, ratios] = await Promise.all([unpack(population.counts), unpack(population.ratios)]);
  return (place, row) => {
    const [observed, ...others] = counts.map((column) => column[place][row]);
    const series = population.parts * (data.sizes[place] ?? 1);
    const isAge = row > COMPARED.length;
    const cells = series * (isAge ? 1 : AGES.length) * (!row || (isAge && row < PERIODS.length + AGES.length) ? COMPARED.length : 1);
    const leftOut = Math.floor(others[6]);
    const basis = `Rests on ${whole(cells - leftOut)} of ${whole(cells)} ${isAge && series === 1 ? "years" : "cells"}`;
    const caveat = known(observed) && leftOut >= (isAge ? MUCH_OF_AN_AGE : MUCH_OF_ALL_AGES) * cells ? basis : undefined;
    return { observed, expected: others.slice(0, 3), excess: others.slice(3, 6), ratio: ratios.map((column) => column[place][row]), caveat, basis: leftOut && basis };
  };
}

/** One quantity of some figures, as charts and rankings take it. */
function along(figures, name) {
  const [y, lower, upper] = [0, 1, 2].map((end) => figures.map((own) => own[name][end]));
  return { y, lower, upper, caveats: figures.map(({ caveat }) => caveat) };
}

function drawYears(earlier, figures, about, year) {
  const later = (row, blank = NaN) => [...earlier.map(() => blank), ...row];
  const { y, lower, upper, caveats } = along(figures, "expected");
  const series = [
    { name: `Expected, and ${INTERVAL}`, short: "Expected", colour: ACCENT, y: later(y), lower: later(lower), upper: later(upper) },
    { name: "Observed", colour: INK, kind: "dots", y: [...earlier, ...figures.map(({ observed }) => observed)], caveats: later(caveats, "") },
  ];
  const words = { title: "Deaths by year", about, unit: "Deaths", format: whole, caveat: SHARES.caveat, futureName: "Compared" };
  drawChart($("#by-year"), { ...words, ...byYear(data.years, year), future: data.start - 0.5, series });
}

function drawAges(figures, about, period) {
  const series = [{ name: `Excess, and ${INTERVAL}`, short: "Excess", colour: ACCENT, marked: true, ...along(figures, "ratio") }];
  drawChart($("#by-age"), { title: `Excess by age, ${period}`, about, ...SHARES, tickFormat: percent(0), ...byAge(), reach: 0.5, series });
}

function tableRow(label, { observed, expected, excess, ratio, caveat }) {
  const ends = (format, [, lower, upper]) => (known(lower) ? between(format, lower, upper) : "");
  return [`${label}${caveat ? " †" : ""}`, whole(observed), whole(expected[0]), whole(excess[0]), ends(whole, excess), share(ratio[0]), ends(share, ratio)];
}

function sentence(period, { observed, expected, excess, basis }) {
  if (!known(observed)) return `No count in ${period} is known.`;
  const words = `In ${period} there were ${whole(observed)} deaths against ${whole(expected[0])} expected: an excess of ${stated(whole, excess)}.`;
  return basis ? `${words} This ${basis.toLowerCase()}: the others are suppressed or missing.` : words;
}

async function drawParts(split, { population, place }, row) {
  const members = siblings(population, split);
  $(`#${split}s`).hidden = members.length < 2;
  const figures = await Promise.all(members.map(async (own) => (await figuresOf(own))(place, row)));
  const common = { ...SHARES, title: `Excess deaths in ${PERIODS[row]}`, about: populationName(population, place, split), ...picking(members, population, split) };
  drawRanking($(`#${split}-counts`), { ...common, unit: "Deaths", format: whole, ...along(figures, "excess") });
  drawRanking($(`#${split}-ratios`), { ...common, ...along(figures, "ratio") });
}

startPicker(async (view) => {
  const { population, place } = view;
  const [about, at] = [populationName(population, place), await figuresOf(population)];
  const row = choice("year", COMPARED.length > 1 ? PERIODS : [PERIOD]);
  const years = COMPARED.map((_, i) => at(place, 1 + i));
  $("#sentence").textContent = sentence(PERIODS[row], at(place, row));
  drawYears((await unpack(population.earlier))[place], years, about, PERIODS[row]);
  const period = population.counts.shape[2] > PERIODS.length + AGES.length ? row : 0; // a large report has ages for the first alone
  drawAges(AGES.map((_, i) => at(place, PERIODS.length + period * AGES.length + i)), about, PERIODS[period]);
  const rows = [...years.map((own, i) => tableRow(COMPARED[i], own)), ...(years.length > 1 ? [tableRow(PERIOD, at(place, 0))] : [])];
  $("#years").replaceChildren(...tableParts([["Year", "Observed", "Expected", "Excess", INTERVAL, "Against expected", INTERVAL], ...rows]));
  if (years.some(({ caveat }) => caveat)) $("#years").prepend(html("caption", { class: "small" }, `† ${SHARES.caveat}, and left out.`));
  for (const split of data.splits.slice(1)) await drawParts(split, view, row);
  if (!several) return;
  const places = data.places.labels.slice(data.places.first).map((_, i) => at(data.places.first + i, row));
  drawPlaces({ title: `Excess deaths in ${PERIODS[row]}`, ...SHARES, ...along(places, "ratio"), diverging: true, highIsBad: true }, view);
});
