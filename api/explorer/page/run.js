// The middle of the page: which views a run gets, and the choice of its fields.

import { Brush } from "./brush.js";
import { Chart } from "./chart.js";
import { latest, on, send } from "./connection.js";
import { byId, fillSelect } from "./elements.js";
import { forgetRanges, phasePlane, profiles, snapshot, spaceTime, timeSeries } from "./views.js";

/** By the domain's dimension: each view, and what a screen reader calls it. */
const VIEWS = [
  [
    [timeSeries, "The time series"],
    [phasePlane, "The phase plane"],
  ],
  [
    [profiles, "The present profiles"],
    [spaceTime, "The run in space and time"],
  ],
  [[snapshot, "The present field"]],
];

const places = [byId("main-view"), byId("second-view")];
const charts = places.map((place) => new Chart(place.querySelector("canvas"), draw));
const brushes = charts.map((chart) => new Brush(chart, draw));
let rows = [];

function companionOf(model, field) {
  const chosen = model.fields.indexOf(byId("companion").value);
  const companion = chosen === field ? (field + 1) % model.fields.length : chosen;
  if (companion === field) return null;
  byId("companion").value = model.fields[companion];
  return companion;
}

function draw() {
  const { model, picture } = latest;
  if (!picture) return;
  const scene = { model, picture, rows, field: picture.field, companion: companionOf(model, picture.field) };
  places.forEach((place, index) => {
    const [view, label] = VIEWS[model.dimension][index] ?? [];
    place.hidden = !view || (view === phasePlane && scene.companion === null);
    if (place.hidden) return;
    charts[index].canvas.ariaLabel = `${label}. The arrow keys move the brush, and Enter applies it`;
    view(charts[index], scene);
    brushes[index].show(scene, view === phasePlane);
  });
}

on("model", (model) => {
  const options = model.fields.map((name) => [name, name]);
  fillSelect(byId("field"), options, model.fields[0]);
  fillSelect(byId("companion"), options, model.fields[1] ?? model.fields[0]);
  byId("companion-choice").hidden = model.dimension === 2 || model.fields.length < 2;
  byId("colour-choice").hidden = model.dimension === 0;
  delete latest.picture;
});

on("rows", (trace) => {
  if (trace.isNew) {
    rows = [];
    forgetRanges();
  }
  for (const row of trace.rows) rows.push({ ...row, extremes: [] });
  const oldest = rows.at(-1)?.t - latest.model.duration;
  rows.splice(
    0,
    rows.findLastIndex((row) => row.t <= oldest),
  );
});

let lastChoice = 0;
on("picture", (picture) => {
  if (picture.heeded >= lastChoice) byId("field").value = latest.model.fields[picture.field];
  draw();
});
on("session", () => (lastChoice = 0));
byId("field").onchange = () => (lastChoice = send({ type: "field", name: byId("field").value }));
byId("companion").onchange = byId("colours").onchange = draw;
