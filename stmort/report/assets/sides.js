// The groups, and the causes, side by side. A measure's `values` are (part, place, year): the estimate, then its interval.

const FLAGGED = "Rests on few deaths or suppressed counts";

/** The words for an observed figure's flags, which are the bits of a whole number. */
function flagOf(code) {
  const reasons = data.flags.filter((_, bit) => code & (1 << bit));
  return reasons.length ? `Rests on ${reasons.join(" and ")}` : undefined;
}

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

/** Draw the `side_by_side` macro, in the chosen measure or else the first that all have. `axis` is that of its charts' years. */
async function drawSideBySide({ population, place, measure, year }, axis) {
  for (const split of data.splits.slice(1)) {
    const members = siblings(population, split);
    const ofEach = (name) => members.map(({ measures }) => measures.find((own) => own.name === name));
    const measures = [measure, ...(members[0]?.measures ?? [])].map(({ name }) => ofEach(name)).find((all) => all.every(Boolean)) ?? [];
    $(`#${split}s`).hidden = measures.length < 2;
    if (measures.length < 2) continue;
    const read = (key, pick) => Promise.all(measures.map(async (own) => (own[key] ? pick(await unpack(own[key])) : undefined)));
    const here = (parts) => parts.map((part) => part[place]);
    const [values, changes, column] = [await read("values", here), await read("changes", here), data.years.indexOf(year)];
    const flags = await read("flags", (codes) => codes[place].map(flagOf));
    const [{ name, unit, high_is_bad: highIsBad }, picker] = [measures[0], picking(members, population, split)];
    const digits = measures.map((own) => own.digits).sort()[measures.length >> 1];
    const common = { about: populationName(population, place, split), unit, format: decimals(digits), caveat: FLAGGED };
    const series = values.map(([y, lower, upper], i) => ({ name: picker.names[i], ...lineStyle(i), y, caveats: flags[i], ...(i === picker.chosen && { lower, upper }) }));
    drawChart($(`#${split}-years`), { title: `${name}, by ${split}`, ...common, ...axis, series });
    const ends = (all) => Object.fromEntries(["y", "lower", "upper"].map((end, part) => [end, all.map((own) => own[part])]));
    const now = { ...ends(values.map((parts) => parts.map((part) => part[column]))), caveats: flags.map((own) => own?.[column]) };
    drawRanking($(`#${split}-ranking`), { title: `${name} in ${labelAt(axis, column)}`, ...common, ...picker, ...now });
    $(`#${split}-changes`).hidden = !data.compared;
    if (!data.compared) continue;
    const [start, end] = data.compared.map((own) => labelAt(axis, data.years.indexOf(own)));
    const since = { ...ends(changes), caveats: await read("changeFlags", (codes) => flagOf(codes[place])), format: signed(digits), target: 0 };
    drawRanking($(`#${split}-changes`), { title: `${name}: change from ${start} to ${end}`, ...common, ...picker, ...since, lowestFirst: !highIsBad });
  }
}
