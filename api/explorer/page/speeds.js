// The speeds of the run's fronts, beside those of the theory.

import { latest, on } from "./connection.js";
import { byId, fillTable } from "./elements.js";
import { formatted, withError, withUnit } from "./numbers.js";
import { hasResult, showState } from "./panel.js";

const NO_FRONT = [
  "Without a domain there are no fronts",
  "The run shows no front that invades a uniform state",
  'Fronts are tracked on a line. For the speed of a straight front, remove y from [domain] under Model',
];

const panel = byId("speeds");

function predictionRow({ direction, predicted, accelerates }) {
  const none = accelerates ? "none: the front accelerates" : "none: the state ahead is stable";
  return [`linear theory, to the ${direction}`, predicted === null ? none : formatted(predicted, 6)];
}

function waveRow({ direction, measured, error, kind }) {
  return [`in the long run, to the ${direction}`, `${withError(measured, error)} (${kind})`];
}

function frontRow({ direction, speed, error, t }) {
  const until = t < latest.measures.t ? `, until t = ${formatted(t)}` : "";
  return [`the run's front, to the ${direction}${until}`, withError(speed, error)];
}

function show() {
  const { model, measures, prediction = { is_empty: true }, wave } = latest;
  const fronts = measures?.fronts ?? [];
  if (!model) return;
  if (!fronts.length && prediction.is_empty) return showState(panel, { refusal: NO_FRONT[model.dimension] });
  const predicted = hasResult(prediction) ? prediction.speeds : [];
  const solved = hasResult(wave) && !wave.is_stale ? wave.speeds.filter((entry) => entry.measured !== null) : [];
  const rows = [...fronts.map(frontRow), ...predicted.map(predictionRow), ...solved.map(waveRow)];
  if (!fronts.length) rows.unshift(["the run's front", measures?.fronts ? "none since the last change" : "measuring…"]);
  if (prediction.refusal) rows.push(["linear theory", prediction.refusal]);
  else if (wave?.is_stale || wave?.refusal) rows.push(["in the long run", wave.is_stale ? "computing…" : wave.refusal]);
  const warnings = [...new Set([...predicted, ...solved].flatMap((entry) => entry.warnings))];
  showState(panel, { is_stale: prediction.is_stale, warnings });
  fillTable(panel.querySelector("table"), ["", withUnit("speed", model.derived_units.speed)], rows);
}

for (const type of ["model", "measures", "prediction", "wave"]) on(type, show);
