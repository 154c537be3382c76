// A list of values with their intervals, highest first: of places, groups, causes or ages.

const AT_EACH_END = 50; // rows of a long list that are printed, and shown until the reader asks for all
const SHOWN_WHOLE = 24; // rows, above which the list scrolls

const endsAt = ({ y, lower, upper }, i) => [y[i], lower?.[i], upper?.[i]];

function rankingOrder({ y, ranks: [ranks] = [[]], inOrder, lowestFirst }) {
  const order = [...y.keys()].filter((i) => known(y[i]));
  return inOrder ? order : order.sort((a, b) => ranks[a] - ranks[b] || (lowestFirst ? y[a] - y[b] : y[b] - y[a]));
}

function rankingRows(spec) {
  const { heading, names, keys = names, y, lower, upper, format, caveats, more = {} } = spec;
  const columns = [
    keys.some((key, i) => key !== names[i]) && ["Label", (i) => keys[i]],
    ["Value", (i) => format(y[i])],
    lower && [`Lower ${data.level}%`, (i) => format(lower[i])],
    upper && [`Upper ${data.level}%`, (i) => format(upper[i])],
    ...Object.entries(more),
    caveats?.some(Boolean) && ["Note", (i) => caveats[i] ?? ""],
  ].filter(Boolean);
  const order = [...rankingOrder(spec), ...[...y.keys()].filter((i) => !known(y[i]) && !spec.blank)];
  return [[heading, ...columns.map(([name]) => name)], ...order.map((i) => [names[i], ...columns.map(([, cell]) => cell(i))])];
}

/** From values to percentages of a bar. Intervals count only within the values' own range again, or a typical interval. */
function barScale({ y, lower = [], upper = [], target }) {
  const [least, most] = extent([...y, target].filter(known));
  const widths = upper.map((end, i) => end - lower[i]).filter(known).sort((a, b) => a - b);
  const reach = Math.max(most - least, widths[widths.length >> 1] ?? 0);
  const ends = [...lower, ...upper].filter(known).map((end) => clamp(end, least - reach, most + reach));
  const position = scale([least, most, ...ends], [4, 96], {});
  return (value) => `${clamp(position(value), 0, 100).toFixed(1)}%`;
}

/**
 * Draw into a figure. `spec` has what `frame` needs, a `heading` for its `names`, `y` and a `format`. It may have `lower` and
 * `upper`, a `target` to rule down and its `targetName`, `ranks` with their intervals or else rows that are `numbered`,
 * why some are `blank`, `caveats` and their `caveat` as a chart does, `more` columns for its CSV, `lowestFirst`
 * or `inOrder`, and the position `chosen` with a function to `choose` another.
 */
function drawRanking(figure, spec) {
  const { names, y, lower, upper, format, caveats, chosen, choose, inOrder, target } = spec;
  const [order, at, list] = [rankingOrder(spec), barScale(spec), $(".plot", figure)];
  const ends = (i) => (known(lower?.[i]) ? between(format, lower[i], upper[i]) : "");
  const rankOf = (i, row) => [...new Set(spec.ranks?.slice(1).map((end) => end[i]) ?? [spec.numbered && row + 1])].filter(known).join("–");
  const cut = order.length - 2 * AT_EACH_END;
  const isMiddle = (rank) => rank >= AT_EACH_END && rank < AT_EACH_END + cut && order[rank] !== chosen;
  const shown = [...order.keys()].filter((rank) => list.isWhole || !isMiddle(rank));
  const rows = shown.map((rank) => {
    const i = order[rank];
    const interval = known(lower?.[i]) ? [lower[i], known(upper[i]) ? upper[i] : Number.MAX_VALUE] : [y[i], y[i]];
    const bar = html("i", { style: `--lower:${at(interval[0])};--middle:${at(y[i])};--upper:${at(interval[1])}` });
    const cells = [html("small", {}, rankOf(i, rank)), html("span", {}, names[i], caveats?.[i] ? " †" : ""), bar];
    const row = choose ? html("button", { type: "button", tabindex: -1, "aria-pressed": i === chosen }) : html("div");
    row.append(...cells, html("b", {}, format(y[i])), html("small", {}, ends(i)));
    if (caveats?.[i]) Object.assign(row, { title: caveats[i], className: "doubtful" });
    if (isMiddle(rank)) row.classList.add("middle");
    return Object.assign(row, { onclick: () => choose?.(i) });
  });
  const widest = (n) => `${Math.max(0, ...rows.map((row) => row.children[n].textContent.replace(/%|^[+−]/g, "..").length))}ch`;
  list.style = `--rank:calc(0.9*${widest(0)});--name:${widest(1)};--value:${widest(3)};--ends:calc(0.8*${widest(4)});${known(target) ? `--target:${at(target)}` : ""}`;
  list.classList.toggle("long", Boolean(list.isWhole));
  figure.classList.toggle("short", order.length <= SHOWN_WHOLE);
  const [focused, scrolled, current] = [list.contains(document.activeElement), list.scrollTop, rows[shown.indexOf(order.indexOf(chosen))]];
  const gap = cut > 0 ? [html("p", { class: "cut" }, `The middle of all ${decimals(0)(order.length)} is left out here`)] : [];
  list.replaceChildren(...rows.toSpliced(AT_EACH_END, 0, ...gap));
  (choose ? (current ?? rows[0] ?? list) : list).tabIndex = 0;
  list.onkeydown = (event) => choose && rows[stepped(event, rows.indexOf(event.target), rows.length)]?.focus();
  if (focused) current?.focus({ preventScroll: true });
  list.scrollTop = current && !focused ? current.offsetTop - list.clientHeight / 2 : scrolled;

  frame(figure, spec, () => rankingRows(spec));
  const showAll = () => ((list.isWhole = !list.isWhole), drawRanking(figure, spec));
  Object.assign($("[name=all]", figure), { hidden: cut <= 0, ariaExpanded: Boolean(list.isWhole), onclick: showAll });
  const keys = [
    lower?.some(known) && `Bars${spec.ranks?.[1].some(known) ? " and ranks" : ""} are ${INTERVAL}s`,
    known(target) && spec.targetName && `The rule is ${spec.targetName}`,
    order.some((i) => caveats?.[i]) && `† ${spec.caveat}`,
    order.length < y.length && `${decimals(0)(y.length - order.length)} ${spec.blank ? "are" : "with"} ${spec.blank ?? "no value"}`,
  ];
  $(".legend", figure).replaceChildren(...keys.filter(Boolean).map((key) => html("span", {}, key)));
}
