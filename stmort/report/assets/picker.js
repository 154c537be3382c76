// The reader's choice of location and sex. It is kept in the address, so that a link can point at it.

const several = data.places.length > 1;

/** Fill a select, if the page has it, with options whose values are their positions. */
function offer(selector, labels, chosen = 0) {
  $(selector)?.replaceChildren(...labels.map((label, i) => new Option(label, i, false, i === chosen)));
}

const picked = (selector) => Number($(selector)?.value ?? 0);

/** `Ohio, males`, or just `Males` for data that name no location. */
function populationName(place, sex) {
  const name = data.sexes[sex].name;
  return !several && data.places[0] === "all" ? name : `${data.places[place]}, ${name.toLowerCase()}`;
}

/** Call `draw(place, sex, choose)` now, and whenever a control or the page's width changes. */
function startPicker(draw) {
  const asked = new URLSearchParams(location.hash.slice(1));
  offer("#place", data.places, Math.max(data.places.lastIndexOf(asked.get("location")), 0));
  const firstSex = Math.max(data.sexes.findIndex((sex) => sex.name === asked.get("sex")), 0);
  data.sexes.forEach((sex, i) => {
    const button = html("input", { type: "radio", name: "sex", value: i });
    $("#sex").append(html("label", {}, Object.assign(button, { checked: i === firstSex }), sex.name));
  });
  $("#sex").hidden = data.sexes.length === 1;
  $("#picker").hidden = !several && $("#sex").hidden;

  let drawn = Promise.resolve();
  const redraw = () => {
    document.body.ariaBusy = "true";
    drawn = drawn.then(() => draw(picked("#place"), picked("#sex :checked"), choose)).catch(reportError);
    const latest = drawn;
    latest.then(() => (document.body.ariaBusy = latest !== drawn));
  };
  const changed = () => {
    const choice = { location: data.places[picked("#place")], sex: data.sexes[picked("#sex :checked")].name };
    redraw();
    history.replaceState(null, "", `#${new URLSearchParams(choice)}`);
  };
  const choose = (place) => {
    $("#place").value = place;
    changed();
  };
  $("#explore").addEventListener("change", changed);

  let width = $("#explore").clientWidth;
  new ResizeObserver(() => {
    if (width !== $("#explore").clientWidth) redraw();
    width = $("#explore").clientWidth;
  }).observe($("#explore"));
  redraw();
}
