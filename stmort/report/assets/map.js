// Every location's value, as a map beside their ranking. Both pick a location when clicked.

// Lightness alone orders the first ramp. The second runs from orange to blue, which colour-blind readers can tell apart.
const RAMPS = {
  sequential: [[244, 239, 200], [150, 205, 185], [50, 150, 185], [25, 85, 150], [20, 35, 85]],
  diverging: [[150, 60, 0], [235, 160, 80], [240, 238, 232], [105, 170, 210], [10, 70, 130]],
};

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

function drawMap(figure, spec) {
  const { names, y, format, diverging, highIsBad, chosen, choose } = spec;
  const { size, paths } = data.map;
  const ramp = !diverging ? RAMPS.sequential : highIsBad ? RAMPS.diverging.toReversed() : RAMPS.diverging;
  const { low, high, trimmed } = colourRange(y, diverging);
  const describe = (i) => {
    const words = i < 0 ? ["Pick a place on the map"] : [`${names[i]}: ${(!known(y[i]) && spec.blank) || stated(format, endsAt(spec, i))}`, spec.caveats?.[i]];
    $(".readout", figure).textContent = `${words.filter(Boolean).join(". ")}.`;
  };
  figure.shapes ??= paths.map((d) => svg("path", { d, "stroke-width": paths.length > 500 ? 0.15 : 0.7 }));
  const shapes = figure.shapes.map((shape, i) => {
    const fill = known(y[i]) ? rampColour(ramp, high - low > 1e-9 ? (y[i] - low) / (high - low) : 0.5) : spec.blank ? "var(--paper)" : "#aaa";
    shape.setAttribute("fill", fill);
    return Object.assign(shape, { onclick: () => choose(i), onpointerenter: () => describe(i) });
  });
  const hatched = paths.filter((_, i) => known(y[i]) && spec.caveats?.[i]).join("");
  const tile = { id: "hatching", width: 24, height: 24, patternUnits: "userSpaceOnUse", patternTransform: "rotate(45)" };
  const hatching = svg("pattern", tile, svg("rect", { width: 7, height: 24, fill: "var(--paper)" }));
  const overlays = [svg("path", { class: "hatched", d: hatched, fill: "url(#hatching)" }), svg("path", { class: "outline", d: paths[chosen] ?? "" })];
  const map = svg("svg", { viewBox: `0 0 ${size.join(" ")}`, role: "img", "aria-label": `Map: ${spec.title}` }, hatching, ...shapes, ...overlays);
  map.classList.toggle("diverging", Boolean(diverging)); // its middle is as pale as the page
  map.onpointerleave = () => describe(chosen);
  frame(figure, spec, () => rankingRows(spec));
  $(".plot", figure).replaceChildren(map);
  const bar = html("i", { style: `background: linear-gradient(90deg, ${ramp.map((rgb) => `rgb(${rgb})`)})` });
  const [atMost, atLeast] = trimmed ? ["≤ ", "≥ "] : ["", ""];
  const keys = [known(low) && html("span", { class: "ramp" }, atMost + format(low), bar, atLeast + format(high))];
  keys.push(!y.every(known) && html("span", {}, spec.blank ? `Blank: ${spec.blank}` : "Grey: no value"), hatched && html("span", {}, `Hatched: ${spec.caveat.toLowerCase()}`));
  $(".legend", figure).replaceChildren(...keys.filter(Boolean));
  describe(chosen);
}

/**
 * Draw the `places` macro. `spec` is as for `drawRanking`, with a value for each location. It may say that they are
 * `diverging` about zero, and if so whether `highIsBad`.
 */
function drawPlaces(spec, { place, population }, id = "") {
  const [names, keys] = [data.places.names.slice(data.places.first), data.places.labels.slice(data.places.first)];
  const own = { numbered: true, ...spec, about: populationName(population), heading: "Location", names, keys };
  Object.assign(own, { chosen: place - data.places.first, choose: (i) => choose("location", keys[i]) });
  if (data.map) drawMap($(`#${id}map`), own);
  drawRanking($(`#${id}ranking`), own);
}
