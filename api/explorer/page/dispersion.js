// The dispersion relation, with the run's own spectrum over it.

import { BLUE, Chart, GREY, VERMILION } from "./chart.js";
import { latest, on } from "./connection.js";
import { byId, setText } from "./elements.js";
import { extremes, formatted, withUnit } from "./numbers.js";
import { hasResult, showState } from "./panel.js";

const REGIMES = {
  stable: "Stable",
  turing: "Turing instability",
  wave: "Wave instability",
  hopf: "Hopf instability",
  "turing-hopf": "Turing and Hopf instabilities",
  unstable: "Unstable to uniform disturbances",
};
const NOT_SPATIAL = "The equations have no term in space, so every wavenumber grows alike";
const HOW_TO_CHOOSE = "Here you can choose one under Uniform equilibria";
/** Below zero, the axis reaches at most this many times the leading rate, or that of uniform disturbances. */
const DEEPEST_DECAY = 3;
/** The spectrum's colour, pale enough for the curve to show through. */
const SPECTRUM_FILL = "#D55E0030";

const panel = byId("dispersion");
const chart = new Chart(panel.querySelector("canvas"), draw);

function rangeOfGrowth(growths) {
  const [least, most] = extremes(growths);
  const deepest = DEEPEST_DECAY * Math.max(Math.abs(most), Math.abs(growths[0]) / 2);
  const [low, high] = [Math.min(Math.max(least, -deepest || least), 0), Math.max(most, 0)];
  const room = 0.1 * (high - low) || 1;
  return { low: low - room, high: high + room };
}

/** Amplitudes, as shares of the largest. */
function drawSpectrum() {
  const { k, power } = latest.spectrum ?? { k: [] };
  if (!k.length) return [];
  const [, most] = extremes(power);
  const range = { low: 0, high: 1.05 };
  const count = Math.min(k.findLastIndex((value) => value <= chart.x.high) + 2, k.length);
  const pointAt = (i) => [k[i], most > 0 ? Math.sqrt(power[i] / most) : 0];
  chart.curve(count, pointAt, { colour: VERMILION, range, width: 0.07, fill: SPECTRUM_FILL });
  chart.verticalAxis(range, "relative amplitude", chart.box.left + chart.box.width, 1, VERMILION);
  return [{ label: "the run's spectrum", colour: VERMILION }];
}

function draw() {
  if (!hasResult(latest.dispersion)) return;
  const { k, growths } = latest.dispersion;
  const units = latest.model.derived_units;
  if (!chart.begin({ low: 0, high: k.at(-1) }, rangeOfGrowth(growths), { right: 4, top: 1.7 })) return;
  const ofSpectrum = drawSpectrum();
  chart.curve(2, (i) => [i * k.at(-1), 0], { colour: GREY, width: 0.07 });
  chart.curve(k.length, (i) => [k[i], growths[i]], { colour: BLUE, width: 0.17 });
  chart.axes(withUnit("wavenumber k", units.wavenumber), withUnit("growth rate", units.rate), BLUE);
  chart.legend([{ label: "theory", colour: BLUE }, ...ofSpectrum]);
}

on("dispersion", (found) => {
  const advice = found.refusal?.includes("--at") ? { refusal: `${found.refusal}. ${HOW_TO_CHOOSE}` } : {};
  if (!showState(panel, latest.model.is_spatial ? { ...found, ...advice } : { refusal: NOT_SPATIAL })) return;
  const regime = found.regime === "stable" && found.growth >= 0 ? "Neutral in linear theory" : REGIMES[found.regime];
  const where = found.wavenumber === null ? "for the shortest waves" : `at k = ${formatted(found.wavenumber)}`;
  const state = Object.entries(found.state).map(([name, value]) => `${name} = ${formatted(value)}`);
  setText(
    panel.querySelector(".finding"),
    `${regime} at ${state.join(", ")}. Largest rate ${formatted(found.growth)} ${where}.`,
  );
  draw();
});
on("spectrum", draw);
