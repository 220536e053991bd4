// The speeds of the run's fronts, beside those of the theory.

import { latest, on } from "./connection.js";
import { byId, fillTable } from "./elements.js";
import { formatted, withError, withUnit } from "./numbers.js";
import { hasResult, showState } from "./panel.js";

const NO_FRONT = [
  "Without a domain there are no fronts",
  "The run shows no front that invades a uniform state",
  "Fronts are tracked on a line. For the speed of a straight front, remove y from [domain] under Model",
];

const panel = byId("speeds");

function ofRun({ speed, error, t }) {
  return withError(speed, error) + (t < latest.measures.t ? `, until t = ${formatted(t)}` : "");
}

function ofPrediction({ predicted, accelerates }) {
  if (predicted !== null) return formatted(predicted, 6);
  return accelerates ? "none: the front accelerates" : "none: the state ahead is stable";
}

const ofWave = ({ measured, error, kind }) => `${withError(measured, error)}, ${kind}`;

function show() {
  const { model, measures, prediction = { is_empty: true }, wave } = latest;
  const fronts = measures?.fronts ?? [];
  if (!model) return;
  if (!fronts.length && prediction.is_empty) return showState(panel, { refusal: NO_FRONT[model.dimension] });
  const predicted = hasResult(prediction) ? prediction.speeds : [];
  const solved = hasResult(wave) && !wave.is_stale ? wave.speeds.filter((entry) => entry.measured !== null) : [];
  const directions = ["left", "right"].filter((side) =>
    [...fronts, ...predicted].some((entry) => entry.direction === side),
  );
  const row = (label, entries, written, message) => {
    const cell = (side) =>
      entries
        .filter((entry) => entry.direction === side)
        .map(written)
        .join("; ");
    return [label, ...directions.map((side) => cell(side) || (!message?.is_stale && message?.refusal ? "–" : "…"))];
  };
  const rows = [row("the run", fronts, ofRun), row("linear theory", predicted, ofPrediction, prediction)];
  if (!predicted.some((entry) => entry.accelerates)) rows.push(row("long run", solved, ofWave, wave));
  const warnings = [...new Set([...predicted, ...solved].flatMap((entry) => entry.warnings))];
  const notes = [prediction.refusal ?? wave?.refusal].filter(Boolean);
  showState(panel, { is_stale: prediction.is_stale, warnings, notes });
  const heading = directions.map((side) => withUnit(`to the ${side}`, model.derived_units.speed));
  fillTable(panel.querySelector("table"), ["", ...heading], rows);
}

for (const type of ["model", "measures", "prediction", "wave"]) on(type, show);
