// A slider and a box for each parameter.

import { on, publish, send } from "./connection.js";
import { byId, element, showMessage } from "./elements.js";
import { parsed, roundValueAt, shareOf } from "./numbers.js";

/** The positions of a slider. */
const STEPS = 200;

/** By key: {key, label, value, low, high, is_logarithmic, unit}, and its two inputs. */
export const sliders = new Map();
/** Replies to commands before this one would move a slider back under the user's hand. */
let lastMove = 0;

/** A value beyond the range widens it. It returns whether that happened. */
function show(slider, value) {
  const isBeyond = value < slider.low || value > slider.high;
  [slider.value, slider.low, slider.high] = [value, Math.min(slider.low, value), Math.max(slider.high, value)];
  slider.is_logarithmic &&= slider.low > 0;
  if (!slider.isTyping) slider.box.value = value;
  slider.range.value = STEPS * shareOf(slider, value);
  slider.range.ariaValueText = String(value);
  slider.range.title = `from ${slider.low} to ${slider.high}`;
  return isBeyond;
}

function showAll(values) {
  const widened = Object.entries(values).filter(([key, value]) => show(sliders.get(key), value));
  publish({ type: "sliders moved", hasNewRanges: widened.length > 0 });
}

/** Move sliders, and with them the run. It returns the command's number. */
export function setValues(values) {
  lastMove = send({ type: "set", values });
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
  const range = element("input", { type: "range", min: 0, max: STEPS, id: `slider-${index}` });
  const box = element("input", { className: "number", ariaLabel: `Value of ${slider.label}`, inputMode: "decimal" });
  range.oninput = () => setValues({ [slider.key]: roundValueAt(slider, range.valueAsNumber / STEPS) });
  box.oninput = () => (slider.isTyping = true);
  box.onchange = () => takeTyped(slider);
  box.onblur = () => (slider.isTyping = false);
  show(Object.assign(slider, { range, box }), slider.value);
  const unit = slider.unit ? [element("span", { className: "quiet" }, ` ${slider.unit}`)] : [];
  return element("div", { className: "slider" }, element("label", { htmlFor: range.id }, slider.label, ...unit), box, range);
}

on("session", () => (lastMove = 0));
on("model", (model) => {
  sliders.clear();
  for (const slider of model.sliders) sliders.set(slider.key, { ...slider });
  const none = element("p", { className: "quiet" }, "This model has no parameters. Add a table [parameters] under Model.");
  byId("sliders").replaceChildren(...(sliders.size ? [...sliders.values()].map(rowFor) : [none]));
  publish({ type: "sliders made" });
});
on("values", ({ values, serial }) => {
  if (serial >= lastMove) showAll(values);
});
