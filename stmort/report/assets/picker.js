// The reader's choices. They live in the address, so that a link can point at them.

const several = data.places.labels.length > 1;
const asked = () => new URLSearchParams(location.hash.slice(1));
let redraw;

function choose(id, key) {
  const choices = asked();
  choices.set(id, key);
  history.replaceState(null, "", `#${choices}`);
  redraw();
}

/** Offer `keys` in a select, under their `names`, and give the position of the one in the address, or else the `usual` one. */
function choice(id, keys, { names = keys, usual = 0 } = {}) {
  const [select, offered] = [$(`select#${id}`), JSON.stringify([keys, names])];
  if (select.offered !== offered) select.replaceChildren(...keys.map((key, i) => new Option(names[i], key)));
  const found = keys.map(String).lastIndexOf(asked().get(id));
  Object.assign(select, { offered, selectedIndex: found < 0 ? Math.max(usual, 0) : found, onchange: () => choose(id, select.value) });
  select.parentElement.hidden = keys.length < 2;
  return select.selectedIndex;
}

const SEXES = new Map([["female", "Females"], ["male", "Males"], ["both", "Both sexes"]]);
const labelName = (split, label) => (split === "sex" ? SEXES.get(label) : label === "all" ? `All ${split}s` : label);

/** A population has a label for each split: sex, and any group and cause. Each is chosen among those still possible. */
function choosePopulation() {
  let left = data.populations;
  for (const split of data.splits) {
    const labels = [...new Set(left.map((population) => population.labels[split]))];
    const label = labels[choice(split, labels, { names: labels.map((own) => labelName(split, own)) })];
    left = left.filter((population) => population.labels[split] === label);
  }
  return left[0];
}

function chooseMeasure({ measures }) {
  return measures[choice("measure", measures.map(({ name }) => name))];
}

/** `Ohio, males, cancer`: with no place if there is none or it has no name, and without the label of the split `but`. */
function populationName({ labels }, place, but) {
  const own = (split) => (split === "sex" || labels[split] === "all" ? labelName(split, labels[split]).toLowerCase() : labels[split]);
  const [where, who] = [data.places.names[place], data.splits.filter((split) => split !== but).map(own).join(", ")];
  return where ? `${where}, ${who}` : who[0].toUpperCase() + who.slice(1);
}

/** Call `draw({ place, population })` now, and whenever a choice, the address or the page's width changes. */
function startPicker(draw) {
  const drawChosen = () => {
    const view = { place: choice("location", data.places.labels, { names: data.places.names }), population: choosePopulation() };
    $("#chosen")?.replaceChildren(populationName(view.population, view.place));
    return draw(view);
  };
  let drawn = Promise.resolve();
  redraw = () => {
    document.body.ariaBusy = "true";
    const latest = (drawn = drawn.then(drawChosen).catch(reportError));
    latest.then(() => (document.body.ariaBusy = latest !== drawn));
  };
  addEventListener("hashchange", redraw);
  let width = $("#explore").clientWidth;
  new ResizeObserver(() => {
    if (width !== $("#explore").clientWidth) redraw();
    width = $("#explore").clientWidth;
  }).observe($("#explore"));
  redraw();
}
