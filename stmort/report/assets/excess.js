// The charts of excess deaths. A table of counts has the rows observed, expected, lower and upper: see excess.py.

const [ACCENT, INK] = ["var(--accent)", "var(--ink)"];
const INTERVAL = `${data.level}% interval`;
const COMPARED = data.years.filter((year) => year >= data.start);
const PERIOD = [...new Set([data.start, COMPARED.at(-1)])].join("–");
const EARLIER_YEARS = 10; // charted before the first year compared
const [whole, share] = [decimals(0), decimals(1, { style: "percent", signDisplay: "exceptZero" })];

const numbers = (row) => row.map((value) => value ?? NaN);
const column = (table, i) => numbers(table.map((row) => row[i]));
const above = (observed, expected) => (expected > 0 ? observed / expected - 1 : NaN);

function drawYears(earlier, table) {
  const past = numbers(earlier).slice(-EARLIER_YEARS);
  const [observed, y, lower, upper] = table.map(numbers);
  const later = (row) => [...past.map(() => NaN), ...row];
  const series = [
    { name: `Expected, and ${INTERVAL}`, short: "Expected", colour: ACCENT, y: later(y), lower: later(lower), upper: later(upper) },
    { name: "Observed", colour: INK, kind: "dots", y: [...past, ...observed] },
  ];
  const x = data.years.slice(-past.length - COMPARED.length);
  const future = { future: data.start - 0.5, futureName: "Compared" };
  drawChart($("#by-year"), { title: "Deaths by year", unit: "Deaths", format: whole, x, xTitle: "Year", ...future, series });
}

function drawAges(table) {
  const [observed, ...expected] = table.map(numbers);
  const [y, upper, lower] = expected.map((row) => row.map((deaths, i) => above(observed[i], deaths)));
  const series = [{ name: `Excess, and ${INTERVAL}`, short: "Excess", colour: ACCENT, marked: true, y, lower, upper }];
  const words = { title: `Excess by age, ${PERIOD}`, unit: "Share of expected deaths", format: share, tickFormat: percent(0) };
  drawChart($("#by-age"), { ...words, ...byAge, target: 0, reach: 0.5, series });
}

function tableRow(label, [observed, expected, fewest, most]) {
  const ends = `${whole(observed - most)} to ${whole(observed - fewest)}`;
  const cells = [whole(observed), whole(expected), whole(observed - expected), ends, share(above(observed, expected))];
  return html("tr", {}, html("th", { scope: "row" }, `${label}`), ...cells.map((cell) => html("td", {}, cell)));
}

function sentence([observed, expected, fewest, most]) {
  if (!known(observed)) return `Every count in ${PERIOD} is suppressed or missing.`;
  return (
    `In ${PERIOD} there were ${whole(observed)} deaths against ${whole(expected)} expected: an excess of ` +
    `${whole(observed - expected)} (${INTERVAL} ${whole(observed - most)} to ${whole(observed - fewest)}).`
  );
}

offer("#shown", COMPARED.length > 1 ? [PERIOD, ...COMPARED] : [PERIOD]);
startPicker((place, sex, choose) => {
  const { earlier, total, byYear, byAge } = data.sexes[sex];
  $("#chosen").textContent = populationName(place, sex);
  $("#sentence").textContent = sentence(column(total[place], 0));
  drawYears(earlier[place], byYear[place]);
  drawAges(byAge[place]);
  const rows = COMPARED.map((year, i) => tableRow(year, column(byYear[place], i)));
  if (rows.length > 1) rows.push(tableRow(PERIOD, column(total[place], 0)));
  $("#years tbody").replaceChildren(...rows);
  if (!several) return;
  const [tables, at] = picked("#shown") ? [byYear, picked("#shown") - 1] : [total, 0];
  const values = tables.slice(1).map((table) => above(...column(table, at)));
  drawPlaces({ values, format: share, diverging: true, highIsBad: true }, place, choose);
});
