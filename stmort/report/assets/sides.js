// The groups, and the causes, side by side. A measure's `values` are (part, place, year): the estimate, then its interval.

/** The populations that differ from this one in a split alone, without their total. */
function siblings({ labels }, split) {
  const agrees = (other) => data.splits.every((own) => (own === split ? other.labels[own] !== "all" : other.labels[own] === labels[own]));
  return data.populations.filter(agrees);
}

/** What lets a ranking of those `members` pick one. */
function picking(members, population, split) {
  const names = members.map(({ labels }) => labels[split]);
  return { heading: split[0].toUpperCase() + split.slice(1), names, chosen: members.indexOf(population), choose: (i) => choose(split, names[i]) };
}

/** Draw the `side_by_side` macro, in the chosen measure or else the first that all have. `options` go to its charts. */
async function drawSideBySide({ population, place, measure, year }, options = {}) {
  for (const split of data.splits.filter((own) => $(`#${own}s`))) {
    const members = siblings(population, split);
    const named = (name) => members.map(({ measures }) => measures.find((own) => own.name === name));
    const measures = [measure, ...(members[0]?.measures ?? [])].map(({ name }) => named(name)).find((all) => all.every(Boolean));
    $(`#${split}s`).hidden = !(measures?.length > 1);
    if (!(measures?.length > 1)) continue;
    const [{ name, unit }, { years }] = [measures[0], data];
    const values = await Promise.all(measures.map(async (own) => (await unpack(own.values)).map((part) => part[place])));
    const picker = picking(members, population, split);
    const { names, chosen } = picker;
    const digits = measures.map((own) => own.digits).sort()[measures.length >> 1];
    const common = { about: populationName(population, place, split), unit, format: decimals(digits) };
    const series = values.map(([y, lower, upper], i) => ({ name: names[i], ...lineStyle(i), y, ...(i === chosen && { lower, upper }) }));
    drawChart($(`#${split}-years`), { title: `${name}, by ${split}`, ...common, ...byYear(years, year), series, ...options });
    const [y, lower, upper] = [0, 1, 2].map((part) => values.map((own) => own[part][years.indexOf(year)]));
    drawRanking($(`#${split}-ranking`), { title: `${name} in ${year}`, ...common, ...picker, y, lower, upper });
  }
}
