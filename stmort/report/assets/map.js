// Every location's value, as a map and a ranking. Both pick a location when clicked.

// Lightness alone orders the first ramp. The second runs from orange to blue, which colour-blind readers can tell apart.
const RAMPS = {
  sequential: [[244, 239, 200], [150, 205, 185], [50, 150, 185], [25, 85, 150], [20, 35, 85]],
  diverging: [[150, 60, 0], [235, 160, 80], [240, 238, 232], [105, 170, 210], [10, 70, 130]],
};
const RANKED_AT_EACH_END = 6;

function rampColour(ramp, share) {
  const position = clamp(share, 0, 1) * (ramp.length - 1);
  const i = Math.min(Math.floor(position), ramp.length - 2);
  return `rgb(${ramp[i].map((start, channel) => Math.round(start + (ramp[i + 1][channel] - start) * (position - i)))})`;
}

/** The colours' range. Among many locations it leaves out the extremes, which would wash out the rest. */
function colourRange(values, diverging) {
  const ordered = values.filter(known).sort((a, b) => a - b);
  const trimmed = Math.floor(ordered.length / 100);
  const [low, high] = [ordered[trimmed], ordered.at(-1 - trimmed)];
  const reach = Math.max(-low, high);
  return diverging ? { low: -reach, high: reach, trimmed } : { low, high, trimmed };
}

function drawMap({ values, format, diverging, highIsBad }, chosen, choose) {
  const { size, paths } = data.map;
  const ramp = !diverging ? RAMPS.sequential : highIsBad ? RAMPS.diverging.toReversed() : RAMPS.diverging;
  const { low, high, trimmed } = colourRange(values, diverging);
  const describe = (i) => {
    $("#map .readout").textContent = i < 0 ? "Pick a place on the map." : `${data.places[i + 1]}: ${format(values[i])}`;
  };
  const shapes = paths.map((d, i) => {
    const fill = known(values[i]) ? rampColour(ramp, high - low > 1e-9 ? (values[i] - low) / (high - low) : 0.5) : "#999";
    const shape = svg("path", { d, fill, "stroke-width": paths.length > 500 ? 0.15 : 0.7 });
    return Object.assign(shape, { onclick: () => choose(i + 1), onpointerenter: () => describe(i) });
  });
  const outline = svg("path", { class: "outline", d: paths[chosen - 1] ?? "" });
  const map = svg("svg", { viewBox: `0 0 ${size.join(" ")}`, role: "img", "aria-label": "Map" }, ...shapes, outline);
  map.classList.toggle("diverging", Boolean(diverging)); // its middle is as pale as the page
  map.onpointerleave = () => describe(chosen - 1);
  $("#map .plot").replaceChildren(map);
  const bar = html("i", { style: `background: linear-gradient(90deg, ${ramp.map((rgb) => `rgb(${rgb})`)})` });
  const [atMost, atLeast] = trimmed ? ["≤ ", "≥ "] : ["", ""];
  const gaps = values.every(known) ? [] : [html("span", {}, "· grey: none")];
  $("#map .ramp").replaceChildren(atMost + format(low), bar, atLeast + format(high), ...gaps);
  describe(chosen - 1);
}

function drawRanking({ values, format }, chosen, choose) {
  const order = [...values.keys()].filter((i) => known(values[i])).sort((a, b) => values[b] - values[a]);
  const isShown = (rank) => Math.min(rank, order.length - 1 - rank) < RANKED_AT_EACH_END || order[rank] === chosen - 1;
  const focused = $("#ranking").contains(document.activeElement);
  const rows = [...order.keys()].filter(isShown).map((rank) => {
    const i = order[rank];
    const row = html(
      "button",
      { type: "button", class: rank && !isShown(rank - 1) ? "after-gap" : "", "aria-pressed": i === chosen - 1 },
      html("span", { class: "rank" }, decimals(0)(rank + 1)),
      html("span", {}, data.places[i + 1]),
      html("span", {}, format(values[i])),
    );
    return Object.assign(row, { onclick: () => choose(i + 1) });
  });
  $("#ranking").replaceChildren(...rows);
  if (focused) $("#ranking [aria-pressed=true]")?.focus({ preventScroll: true });
}

/** `view` has each location's `values`, their `format`, whether they are `diverging` about zero, and if so whether `highIsBad`. */
function drawPlaces(view, chosen, choose) {
  if (data.map) drawMap(view, chosen, choose);
  drawRanking(view, chosen, choose);
}
