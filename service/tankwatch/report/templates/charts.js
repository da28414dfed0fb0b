// Times are days since 1970. Text reaches the page through textContent alone.
const LEFT = 56, RIGHT = 12, TOP = 10, BOTTOM = 30;

function build(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}
const html = (tag, attributes, ...children) => build(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const formatDay = (day, parts) => new Date(day * 864e5).toLocaleDateString("en-GB", { timeZone: "UTC", ...parts });
const fullDate = (day) => formatDay(day, { day: "numeric", month: "short", year: "numeric" });
const formatNumber = (value, digits) =>
  (Number(value.toFixed(digits)) || 0).toLocaleString("en-GB", { minimumFractionDigits: digits, maximumFractionDigits: digits });

function roundTicks(low, high, most) {
  const rough = (high - low) / most, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const ticks = [];
  for (let n = Math.ceil(low / step); n * step <= high; n++) ticks.push(n * step);
  return { ticks, digits: Math.max(0, -Math.floor(Math.log10(step))) };
}

// Consecutive points that have a value, so that a line breaks where data is missing.
function runs(points) {
  const found = [[]];
  for (const point of points) point[1] === null ? found.push([]) : found.at(-1).push(point);
  return found.filter((run) => run.length);
}

function episodes(tank, last) {
  const alerts = tank.marks.filter(([, , isAlert]) => isAlert);
  return alerts
    .map(([from, state], index) => ({ from, state, to: alerts[index + 1]?.[0] ?? last }))
    .filter(({ state }) => state === "leaking" || state === "suspected");
}

// `line` holds [day, value] and `band` [day, low, high]. `limit` is a value with its label.
function chart(tank, { title, width, height, line, band = [], limit, unit }) {
  const first = tank.days[0][0] - 0.5, last = tank.days.at(-1)[0] + 0.5, floor = height - BOTTOM;
  const values = [0, 1.2 * (limit?.value ?? 0), ...line.map(([, value]) => value ?? 0)];
  const span = Math.max(...values) - Math.min(...values) || 1;
  const low = Math.min(...values) - 0.12 * span, high = Math.max(...values) + 0.12 * span;
  const clamp = (value, least, most) => Math.min(Math.max(value, least), most);
  const x = (day) => LEFT + ((clamp(day, first, last) - first) / (last - first)) * (width - LEFT - RIGHT);
  const y = (value) => floor - ((clamp(value, low, high) - low) / (high - low)) * (floor - TOP);
  const path = (points) => "M" + points.map(([day, value]) => `${x(day).toFixed(1)},${y(value).toFixed(1)}`).join("L");
  const across = (value, kind) => svg("line", { class: kind, x1: LEFT, x2: width - RIGHT, y1: y(value), y2: y(value) });
  const picture = svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": title });

  for (const { from, to, state } of episodes(tank, last)) {
    const box = { class: state, x: x(from), width: Math.max(x(to) - x(from), 1), y: TOP, height: floor - TOP };
    if (to > first) picture.append(svg("rect", box, svg("title", {}, `${state} from ${fullDate(from)}`)));
  }
  const { ticks, digits } = roundTicks(low, high, height / 36);
  for (const tick of ticks) {
    const label = svg("text", { x: LEFT - 6, y: y(tick) + 4, "text-anchor": "end" }, formatNumber(tick, digits) + unit);
    picture.append(across(tick, tick ? "grid" : "zero"), label);
  }
  const dayStep = Math.ceil((last - first) / (width / 100));
  for (let day = Math.ceil(first); x(day) < width - 30; day += dayStep) {
    picture.append(svg("text", { x: x(day), y: height - 4, "text-anchor": "middle" }, formatDay(day, { day: "numeric", month: "short" })));
  }
  for (const run of runs(band)) {
    picture.append(svg("path", { class: "band", d: path([...run, ...run.map(([day, , top]) => [day, top]).reverse()]) + "Z" }));
  }
  for (const run of runs(line)) picture.append(svg("path", { class: "series", d: path(run) + "h0" }));
  if (limit) {
    picture.append(across(limit.value, "limit"), svg("text", { class: "limit-label", x: LEFT + 4, y: y(limit.value) - 5 }, limit.label));
  }
  for (const [day] of tank.days.filter(([, , delivered]) => delivered)) {
    picture.append(svg("line", { class: "delivery", x1: x(day), x2: x(day), y1: floor + 2, y2: floor + 10 }, svg("title", {}, `Delivery by ${fullDate(day)}`)));
  }
  for (const [day, name] of tank.marks.filter(([day, , isAlert]) => !isAlert && day >= first)) {
    const kind = { "Change point": "change", "Sudden loss": "sudden" }[name] ?? "notice";
    if (kind !== "notice") picture.append(svg("line", { class: kind, x1: x(day), x2: x(day), y1: TOP, y2: floor }));
    picture.append(svg("path", { class: kind, d: `M${x(day)},${TOP - 5}l5,5l-5,5l-5,-5z` }, svg("title", {}, `${name}, ${fullDate(day)}`)));
  }
  return picture;
}

// Lines against any quantity. Each is a class and its points, and `label` names a tick along the bottom.
function plainChart({ title, width, height, lines, label, ticksAlong, mark }) {
  const points = lines.flatMap(([, line]) => line), floor = height - BOTTOM + 10;
  const [first, last] = [Math.min, Math.max].map((pick) => pick(...points.map(([along]) => along)));
  const [least, most] = [Math.min, Math.max].map((pick) => pick(...points.map(([, value]) => value)));
  const margin = 0.12 * (most - least) || 1, low = least - margin, high = most + margin;
  const x = (along) => LEFT + ((along - first) / (last - first || 1)) * (width - LEFT - RIGHT);
  const y = (value) => floor - ((value - low) / (high - low)) * (floor - TOP);
  const picture = svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": title });
  const { ticks, digits } = roundTicks(low, high, height / 36);
  for (const tick of ticks) {
    picture.append(
      svg("line", { class: tick ? "grid" : "zero", x1: LEFT, x2: width - RIGHT, y1: y(tick), y2: y(tick) }),
      svg("text", { x: LEFT - 6, y: y(tick) + 4, "text-anchor": "end" }, formatNumber(tick, digits)),
    );
  }
  for (const tick of ticksAlong ?? roundTicks(first, last + 1e-6, width / 90).ticks) {
    if (x(tick) < width - 30) picture.append(svg("text", { x: x(tick), y: height - 4, "text-anchor": "middle" }, label(tick)));
  }
  if (mark >= first) picture.append(svg("line", { class: "sudden", x1: x(mark), x2: x(mark), y1: TOP, y2: floor }));
  for (const [kind, line] of lines) {
    picture.append(svg("path", { class: kind, d: "M" + line.map(([along, value]) => `${x(along).toFixed(1)},${y(value).toFixed(1)}`).join("L") }));
  }
  return picture;
}
