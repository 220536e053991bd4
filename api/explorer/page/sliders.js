// A slider and a box for each parameter.

import { on, publish, send } from "./connection.js";
import { byId, element, showMessage } from "./elements.js";
import { exactly, extremes, parsed, roundValueAt, shareOf } from "./numbers.js";

/** The positions of a slider. */
const STEPS = 200;

/** By key: {key, label, value, low, high, is_logarithmic, is_whole, unit}, and its two inputs. */
export const sliders = new Map();
/** Replies to commands before this one would move a slider back under the user's hand. */
let lastMove = 0;

const positionsOf = (slider) => (slider.is_whole ? slider.high - slider.low : STEPS);

function show(slider, value) {
  slider.value = value;
  if (!slider.isTyping) slider.box.value = slider.box.title = exactly(value);
  slider.range.max = positionsOf(slider);
  slider.range.value = positionsOf(slider) * shareOf(slider, value);
  slider.range.ariaValueText = exactly(value);
  slider.range.title = `from ${exactly(slider.low)} to ${exactly(slider.high)}`;
}

function showAll(values) {
  for (const [key, value] of Object.entries(values)) show(sliders.get(key), value);
  publish({ type: "sliders moved" });
}

/** Only a value that the run has accepted widens its slider. */
function widenFor(values) {
  const beyond = [...sliders.values()].filter(({ key, low, high }) => values[key] < low || values[key] > high);
  for (const slider of beyond) {
    [slider.low, slider.high] = extremes([slider.low, slider.high, values[slider.key]]);
    slider.is_logarithmic &&= slider.low > 0;
  }
  if (beyond.length) publish({ type: "sliders widened" });
}

/** Move sliders, and with them the run. It returns the command's number. */
export function setValues(values) {
  lastMove = send({ type: "set", values });
  // Until the run has taken the values up, the server does not know that the theory is out of date.
  byId("theory").classList.add("behind");
  showAll(values);
  return lastMove;
}

function takeTyped(slider) {
  const [text, value] = [slider.box.value, parsed(slider.box.value)];
  slider.isTyping = false;
  if (!Number.isNaN(value)) return setValues({ [slider.key]: value });
  showMessage(byId("refusal"), `${slider.label}: expected a number such as 0.25, 1e-3 or 1/3, got '${text}'`);
  show(slider, slider.value);
}

function rowFor(slider, index) {
  const range = element("input", { type: "range", min: 0, id: `slider-${index}` });
  const box = element("input", { className: "number", ariaLabel: `Value of ${slider.label}`, inputMode: "decimal" });
  range.oninput = () => setValues({ [slider.key]: roundValueAt(slider, range.valueAsNumber / positionsOf(slider)) });
  box.oninput = () => (slider.isTyping = true);
  box.onchange = () => takeTyped(slider);
  box.onblur = () => (slider.isTyping = false);
  show(Object.assign(slider, { range, box }), slider.value);
  const unit = slider.unit ? [element("span", { className: "quiet" }, ` ${slider.unit}`)] : [];
  return element(
    "div",
    { className: "slider" },
    element("label", { htmlFor: range.id }, slider.label, ...unit),
    box,
    range,
  );
}

on("session", () => (lastMove = 0));
on("model", (model) => {
  sliders.clear();
  for (const slider of model.sliders) sliders.set(slider.key, { ...slider });
  const none = element(
    "p",
    { className: "quiet" },
    "This model has no parameters. Add a table [parameters] under Model.",
  );
  byId("sliders").replaceChildren(...(sliders.size ? [...sliders.values()].map(rowFor) : [none]));
  publish({ type: "sliders made" });
});
on("values", ({ values, serial }) => {
  widenFor(values);
  if (serial < lastMove) return;
  byId("theory").classList.remove("behind");
  showAll(values);
});
