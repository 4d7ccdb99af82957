// The tables' search boxes, and a station's page at the address #station=ID.
// Text from the result only ever becomes text nodes.
"use strict";

const pages = JSON.parse(document.getElementById("pages").textContent);
const dialog = document.getElementById("station");

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

const html = (tag, attributes, ...children) => filled(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
const searchable = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();

for (const box of document.querySelectorAll("input[type=search]")) {
  const rows = [...box.parentNode.querySelectorAll("tbody tr")];
  const status = box.parentNode.querySelector("[role=status]");
  const keys = rows.map((row) => {
    const cells = row.querySelectorAll(".text");
    return searchable([...(cells.length ? cells : row.cells)].map((cell) => cell.textContent).join(" "));
  });
  box.hidden = false;
  box.addEventListener("input", () => {
    const words = searchable(box.value).split(/\s+/);
    rows.forEach((row, at) => (row.hidden = !words.every((word) => keys[at].includes(word))));
    const found = rows.filter((row) => !row.hidden).length;
    status.textContent = box.value ? `${found} of ${rows.length} rows match.` : "";
  });
}

function levelTable(station) {
  const cell = (text) => {
    const [value, ...rest] = text.split("\n");
    return html("td", {}, value, html("small", {}, rest.join("\n")));
  };
  const titles = ["Period", ...pages.columns].map((title) => html("th", { scope: "col" }, title));
  const rows = pages.periods.map((period, at) =>
    html("tr", {}, html("td", {}, `${period} years`), ...station.table.map((own) => cell(own[at]))),
  );
  const table = html("table", {}, html("thead", {}, html("tr", {}, ...titles)), html("tbody", {}, ...rows));
  return html("div", { class: "scroll" }, table);
}

function curve(station, width) {
  const [height, left, right, top, bottom] = [300, 40, 14, 24, 40];
  const [periods, amounts] = station.observed;
  const every = [...pages.periods, ...periods];
  const [shortest, longest] = [Math.min(...every) / 1.1, Math.max(...every) * 1.1];
  const most = Math.max(...["level", "upper", "own"].flatMap((key) => station[key] ?? []), ...amounts) || 1;
  const unit = 10 ** Math.floor(Math.log10(most / 6));
  const step = unit * [1, 2, 5, 10].find((each) => most / (unit * each) <= 6);
  const steps = Math.ceil(most / step);
  const x = (period) => left + ((width - left - right) * Math.log(period / shortest)) / Math.log(longest / shortest);
  const y = (amount) => height - bottom - ((height - top - bottom) * amount) / (steps * step);
  const points = (values = []) => values.flatMap((v, at) => (v === null ? [] : [`${x(pages.periods[at])},${y(v)}`]));
  const text = (across, down, anchor, words) => svg("text", { x: across, y: down, "text-anchor": anchor }, words);

  const parts = [text(0, 12, "start", pages.quantity), text(width / 2, height - 4, "middle", "Return period (years)")];
  for (let at = 0; at <= steps; at++) {
    const level = y(at * step);
    parts.push(svg("line", { class: "grid", x1: left, x2: width - right, y1: level, y2: level }));
    parts.push(text(left - 5, level + 4, "end", String(+(at * step).toPrecision(6))));
  }
  let last = -Infinity;
  for (const period of pages.periods) {
    if (x(period) - last >= 30) parts.push(text((last = x(period)), height - bottom + 16, "middle", String(period)));
  }
  parts.push(svg("polygon", { class: "band", points: [...points(station.lower), ...points(station.upper).reverse()].join(" ") }));
  for (const key of ["own", "level"]) parts.push(svg("polyline", { class: key, points: points(station[key]).join(" ") }));
  periods.forEach((period, at) => parts.push(svg("circle", { cx: x(period), cy: y(amounts[at]), r: 2.6 })));
  return svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": "Levels by return period" }, ...parts);
}

function showStation() {
  const id = new URLSearchParams(location.hash.slice(1)).get("station");
  const station = pages.stations.find((each) => each.id === id);
  if (!station) return dialog.close();
  if (!dialog.open) dialog.showModal();
  const body = dialog.querySelector("div");
  const band = pages.interval && `, with its ${pages.interval} in grey`;
  body.replaceChildren(
    html("h2", { id: "station-name" }, station.label),
    html("p", {}, station.facts),
    ...station.cautions.map((sentence) => html("p", { class: "notice" }, sentence)),
    curve(station, body.clientWidth),
    html("p", { class: "aside" }, `Solid: the level${band}. Dotted: the station's own estimate, from its events alone. Rings: its largest events.`),
    levelTable(station),
  );
}

dialog.addEventListener("close", () => {
  if (!dialog.open && location.hash.startsWith("#station=")) history.replaceState(null, "", "#levels");
});
window.addEventListener("hashchange", showStation);
showStation();
