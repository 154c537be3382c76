// The charts and tables of a backtest. A grid holds each score as (model, label).

const SCORES = Object.keys(data.scores);
const ERRORS = SCORES.filter((score) => !score.startsWith("coverage"));
const FORMATS = {
  deviance: decimals(2),
  excess_deviance: decimals(2),
  rmse: decimals(3),
  bias: signed(3),
  deaths_bias: decimals(1, { style: "percent", signDisplay: "exceptZero" }),
  ex_rmse: decimals(2),
  ex_bias: signed(2),
};
const headingOf = (score) => data.scores[score].heading;
const formatOf = (score) => FORMATS[score] ?? (score === "crps" ? significant(3) : percent(1));

function lines(grid, score) {
  const isBias = score.endsWith("bias");
  return {
    unit: data.scores[score].name,
    format: formatOf(score),
    ...(score === "deaths_bias" ? { tickFormat: percent(1) } : {}),
    series: data.models.map((name, i) => ({ name, ...lineStyle(i), y: grid[score][i], marked: grid[score][i].length <= 12 })),
    ...(isBias ? { target: 0 } : { include: [0] }),
  };
}

const chooseScore = (id, scores, usual) => scores[choice(id, scores, { names: scores.map(headingOf), usual: scores.indexOf(usual) })];

function drawScores(population) {
  const [score, about] = [chooseScore("score", ERRORS, data.main), populationName(population, 0)];
  const byHorizon = { about, x: data.horizons, xTitle: "Years ahead", labels: data.horizons.map((h) => `${h} ahead`) };
  drawChart($("#by-horizon"), { title: "Error by horizon", ...byHorizon, ...lines(population.horizon, score) });
  drawChart($("#coverage"), {
    title: "Coverage by horizon",
    ...byHorizon,
    ...lines(population.horizon, "coverage95"),
    include: [1],
    target: 0.95,
    tickFormat: percent(0),
  });
  const log = ["deviance", "crps"].includes(score); // these grow with the number of deaths
  drawChart($("#by-age"), { title: "Error by age", about, ...byAge(), ...lines(population.age, score), log });
  if ($("#by-origin")) {
    const byOrigin = { about, x: data.origins, xTitle: "Last year fitted" };
    drawChart($("#by-origin"), { title: "Error by origin", ...byOrigin, ...lines(population.origin, score) });
  }
  for (const split of data.splits.slice(1)) {
    const row = ({ labels, overall }) => [labels[split], ...overall[score].map(([value]) => formatOf(score)(value))];
    const [members, heading] = [siblings(population, split), split[0].toUpperCase() + split.slice(1)];
    $(`#${split}s`).hidden = !members.length;
    $(`#${split}s .lead`).textContent = `${data.scores[score].name}. ${populationName(population, 0, split)}.`;
    $(`#${split}s table`).replaceChildren(...tableParts([[heading, ...data.models], ...members.map(row)]));
  }
}

function drawLocal(population, place) {
  $("#local").hidden = !place;
  if (!place) {
    $("#sentence").textContent = "Pick a location to see its own scores.";
    return;
  }
  const value = (score, model) => population.location[score][model][place - 1];
  const scored = [...data.models.keys()].filter((model) => known(value(data.main, model)));
  scored.sort((a, b) => value(data.main, a) - value(data.main, b));
  const best = scored[0];
  $("#sentence").textContent = scored.length
    ? `${data.models[best]} had the lowest ${data.main === "crps" ? "CRPS" : data.main} here, and its 95% ` +
      `intervals held ${percent(0)(value("coverage95", best))} of what happened.`
    : "Nothing could be scored here: every cell of the test years is missing or suppressed.";
  const rows = scored.map((model) => [data.models[model], ...SCORES.map((score) => formatOf(score)(value(score, model)))]);
  $("#local table").replaceChildren(...tableParts([["Model", ...SCORES.map(headingOf)], ...rows]));
}

startPicker((view) => {
  const { population, place } = view;
  $("#together").textContent = `${populationName(population, 0)}: by horizon and age`;
  drawScores(population);
  if (!several) return;
  const [score, model] = [chooseScore("shown", SCORES, "bias"), choice("model", data.models)];
  drawLocal(population, place);
  const words = { title: `${data.models[model]}: errors by location`, unit: data.scores[score].name, format: formatOf(score) };
  const sides = score.endsWith("bias") && { diverging: true, target: 0 };
  drawPlaces({ ...words, ...sides, y: population.location[score][model] }, view);
});
