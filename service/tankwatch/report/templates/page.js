const data = JSON.parse(document.getElementById("data").textContent);
const cards = [...document.querySelectorAll("#tanks details")];
const rows = [...document.querySelectorAll("#fleet tbody tr")];
const OPEN_AT_FIRST = 12;

const units = () =>
  document.querySelector("#units :checked").value === "gallons" ? { litres: data.gallon, name: "gal" } : { litres: 1, name: "L" };
const formatRate = (rate) => (rate == null ? "" : `${formatNumber(rate / units().litres, 2)} ${units().name}/h`);

function figure(tank, title, explanation, options) {
  const caption = html("figcaption", {}, html("h4", {}, title), html("p", {}, explanation));
  const width = Math.max(document.getElementById("tanks").clientWidth - 34, 300);
  return html("figure", {}, caption, chart(tank, { title, width, unit: "", ...options }));
}

function plainFigure(title, explanation, options) {
  const caption = html("figcaption", {}, html("h4", {}, title), html("p", {}, explanation));
  const width = Math.max(document.getElementById("tanks").clientWidth - 34, 300);
  return html("figure", {}, caption, plainChart({ title, width, height: 130, ...options }));
}

function testimony({ step, even, books, nights }) {
  const { litres, name } = units();
  const steady = (rate) => (rate === null ? "had too little data to say" : rate ? `saw a steady loss of ${formatRate(rate)}` : "saw no steady loss");
  const quick = step ? `${formatNumber(step / litres, 0)} ${name} go and not come back` : even ? `an even loss of ${formatRate(even)}` : "nothing go within hours";
  return `The steps saw ${quick}. The books ${steady(books)}. The nights ${steady(nights)}.`;
}

function closeUp({ closeUp: found }) {
  if (!found || found.rows.length < 2) return [];
  const { litres, name } = units(), { at, rows, saw } = found;
  const first = rows[0][0], step = document.getElementById("tanks").clientWidth < 600 ? 0.5 : 0.25;
  const ticksAlong = Array.from({ length: 9 }, (_, index) => (Math.ceil(first / step) + index) * step);
  const clock = (day) => new Date(Math.round(day * 1440) * 6e4).toISOString().slice(11, 16);
  const label = (day) => (day % 1 ? clock(day) : formatDay(day, { day: "numeric", month: "short" }));
  const panel = (column, title, explanation, height) =>
    plainFigure(`${title} (${name})`, explanation, { lines: [["series", rows.map((row) => [row[0], row[column] / litres])]], label, ticksAlong, mark: at, height });
  return [
    html(
      "section",
      { class: "close-up" },
      html("h4", {}, `Close-up of ${fullDate(at)}, ${clock(at)} UTC`),
      html("p", {}, testimony(saw)),
      panel(3, "Running variance", "What sales do not explain, with deliveries left out. A loss steps or slopes downward.", 140),
      panel(1, "Level", "As the gauge showed it.", 110),
      panel(2, "Sales", "In each half hour.", 110),
    ),
  ];
}

function figures(tank) {
  const { litres, name } = units();
  const series = (value) => tank.days.map((day) => [day[0], value(day)]);
  const has = (column) => tank.days.some((day) => day[column] !== null);
  return [
    has(3) && figure(tank, `Leak rate (${name}/h)`, "Loss that sales, deliveries and temperature do not explain, averaged over four days. The true figure is likely within the shaded band.", {
      height: 190,
      line: series(([, , , rate]) => (rate === null ? null : rate / litres)),
      band: tank.days.map(([day, , , rate, margin]) => (rate === null ? [day, null] : [day, (rate - margin) / litres, (rate + margin) / litres])),
      limit: { value: data.regulatoryRate / litres, label: `${formatRate(data.regulatoryRate)}: what a test must find` },
    }),
    figure(tank, `Cumulative variance (${name})`, "Fuel in the tank less what the books expect. A leak bends the line downward. A steady slope or a saw-tooth is usually meter or chart error.", {
      height: 150,
      line: series(([, variance]) => variance / litres),
    }),
    has(5) && figure(tank, "Change score (MOCPD)", "How unlike their past the tank's unexplained variances are, as a multiple of the threshold, capped at 3. A change need not be a leak.", {
      height: 120,
      unit: "×",
      line: series(([, , , , , score, threshold]) => (score === null ? null : Math.min(score / threshold, 3))),
      limit: { value: 1, label: "Threshold" },
    }),
    tank.chart.length > 0 && plainFigure(`Chart error (${name})`, "How much more the gauge shows than the tank holds, at each shown volume. The delivery tickets are the standard, or else the meters.", {
      lines: [["series", tank.chart.map(([shown, error]) => [shown / litres, error / litres])]],
      label: (shown) => formatNumber(shown, 0),
    }),
  ].filter(Boolean);
}

function listing(title, headings, firstNumber, lines, whenEmpty) {
  const align = (index) => ({ class: index >= firstNumber ? "number" : "" });
  const head = html("tr", {}, ...headings.map((text, index) => html("th", align(index), text)));
  const body = lines.map((cells) => html("tr", {}, ...cells.map((cell, index) => html("td", align(index), cell))));
  return html("div", {}, html("h4", {}, title), lines.length ? html("div", { class: "across" }, html("table", {}, head, ...body)) : html("p", { class: "muted" }, whenEmpty));
}

function listings(tank) {
  const months = tank.months.map((month) => [monthName(month.month), html("span", { title: month.why }, resultCell(month)), ...rateCells(month)]);
  const latestNotices = tank.marks.filter(([, , isAlert]) => !isAlert).slice(-8);
  const events = tank.marks
    .filter((mark) => mark[2] || latestNotices.includes(mark))
    .sort((a, b) => a[0] - b[0])
    .map(([day, label, isAlert]) => [fullDate(day), isAlert ? html("span", { class: `badge ${label}` }, capital(label)) : label]);
  return html(
    "div",
    { class: "columns" },
    listing("Monthly results", ["Month", "Result", "Loss", "Threshold", "Detectable"], 2, months, "No month has ended yet."),
    listing("Alerts and latest notices", ["Date", "Event"], 2, events, "None."),
  );
}

function draw(card) {
  card.querySelector(".drawn")?.remove();
  if (!card.open) return;
  const tank = data.tanks[cards.indexOf(card)];
  const keys = [["leaking", "Leaking"], ["suspected", "Suspected"], ["delivery", "Delivery"], ["sudden", "Sudden loss"], ["change", "Change point"], ["notice", "Other notice"]];
  const legend = html("div", { class: "legend" }, ...keys.map(([kind, text]) => html("span", {}, html("i", { class: kind }), text)));
  const charts = tank.days.length ? [...figures(tank), legend] : [html("p", { class: "muted" }, "Charts begin after a day of readings.")];
  card.append(html("div", { class: "drawn" }, ...closeUp(tank), ...balances(tank), ...charts, listings(tank)));
}

function showUnits() {
  for (const span of document.querySelectorAll("[data-rate]")) span.textContent = formatRate(Number(span.dataset.rate));
  cards.filter((card) => card.open).forEach(draw);
  showMonth();
}

function openTank(hash) {
  const card = cards.find(({ id }) => `#${id}` === hash);
  if (card) card.open = true;
}

cards.forEach((card, index) => {
  const inAlert = ["leaking", "sudden_loss", "line_leak", "suspected"].includes(card.dataset.concern);
  card.open = cards.length <= OPEN_AT_FIRST || index === 0 || (inAlert && index < OPEN_AT_FIRST);
  card.addEventListener("toggle", () => draw(card));
});
document.getElementById("units").addEventListener("change", showUnits);
document.getElementById("fleet").addEventListener("click", ({ target }) => openTank(target.closest("tr")?.querySelector("a")?.hash));
document.getElementById("filter").addEventListener("input", ({ target }) => {
  const words = target.value.toLowerCase().split(/\s+/);
  data.tanks.forEach(({ site, tank }, index) => {
    const text = `${site} tank ${tank} ${cards[index].dataset.state} ${rows[index].cells[3].textContent}`.toLowerCase();
    rows[index].hidden = cards[index].hidden = !words.every((word) => text.includes(word));
  });
});
setUpMonths();
openTank(location.hash);
showUnits();
