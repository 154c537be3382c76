// The charts and tables of a backtest. A grid holds each score as (model, group).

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
const formatOf = (score) => FORMATS[score] ?? (score === "crps" ? significant(3) : percent(1));

function lines(grid, score) {
  const isBias = score.endsWith("bias");
  return {
    unit: data.scores[score].name,
    format: formatOf(score),
    ...(score === "deaths_bias" ? { tickFormat: percent(1) } : {}),
    series: data.models.map((model, i) => ({ ...model, dash: i, y: grid[score][i], marked: grid[score][i].length <= 12 })),
    ...(isBias ? { target: 0 } : { include: [0] }),
  };
}

function drawScores(sex) {
  const score = ERRORS[picked("#score")];
  const byHorizon = { x: data.horizons, xTitle: "Years ahead", labels: data.horizons.map((h) => `${h} ahead`) };
  drawChart($("#by-horizon"), { title: "Error by horizon", ...byHorizon, ...lines(sex.horizon, score) });
  drawChart($("#coverage"), {
    title: "Coverage by horizon",
    ...byHorizon,
    ...lines(sex.horizon, "coverage95"),
    include: [1],
    target: 0.95,
    tickFormat: percent(0),
  });
  const log = ["deviance", "crps"].includes(score); // these grow with the number of deaths
  drawChart($("#by-age"), { title: "Error by age", ...byAge, ...lines(sex.age, score), log });
  if ($("#by-origin")) {
    const byOrigin = { x: data.origins, xTitle: "Last year fitted" };
    drawChart($("#by-origin"), { title: "Error by origin", ...byOrigin, ...lines(sex.origin, score) });
  }
}

function drawLocal(sex, place) {
  $("#local").hidden = !place;
  if (!place) {
    $("#sentence").textContent = "Pick a location to see its own scores.";
    return;
  }
  const value = (score, model) => sex.location[score][model][place - 1];
  const scored = [...data.models.keys()].filter((model) => known(value(data.main, model)));
  scored.sort((a, b) => value(data.main, a) - value(data.main, b));
  const best = scored[0];
  $("#sentence").textContent = scored.length
    ? `${data.models[best].name} had the lowest ${data.main === "crps" ? "CRPS" : data.main} here, and its 95% ` +
      `intervals held ${percent(0)(value("coverage95", best))} of what happened.`
    : "Nothing could be scored here: every cell of the test years is missing or suppressed.";
  const headings = ["Model", ...SCORES.map((score) => data.scores[score].heading)];
  const head = html("tr", {}, ...headings.map((heading) => html("th", { scope: "col" }, heading)));
  const rows = scored.map((model) => {
    const cells = SCORES.map((score) => html("td", {}, formatOf(score)(value(score, model))));
    return html("tr", {}, html("th", { scope: "row" }, data.models[model].name), ...cells);
  });
  $("#local").replaceChildren(html("table", {}, html("thead", {}, head), html("tbody", {}, ...rows)));
}

const headingOf = (score) => data.scores[score].heading;
offer("#score", ERRORS.map(headingOf), ERRORS.indexOf(data.main));
offer("#shown", SCORES.map(headingOf), SCORES.indexOf("bias"));
offer("#model-shown", data.models.map((model) => model.name));
startPicker((place, sex, choose) => {
  $("#together").textContent = populationName(0, sex) + ": by horizon and age";
  drawScores(data.sexes[sex]);
  if (!several) return;
  const score = SCORES[picked("#shown")];
  const values = data.sexes[sex].location[score][picked("#model-shown")];
  $("#chosen").textContent = populationName(place, sex);
  $("#compared").textContent = data.scores[score].name;
  drawLocal(data.sexes[sex], place);
  drawPlaces({ values, format: formatOf(score), diverging: score.endsWith("bias") }, place, choose);
});
