// The brush on one of the run's charts, and the values under the pointer.

import { INK } from "./chart.js";
import { latest, on, send } from "./connection.js";
import { byId, setText } from "./elements.js";
import { clamp, formatted } from "./numbers.js";
import { afterKey, isInside, onDrag } from "./pointing.js";

/** The distance of a stroke's dabs, in radii. Closer ones would pile up, and farther ones leave gaps. */
const DAB_SPACING = 2;
/** The most dabs for one move of the pointer. */
const MOST_DABS = 200;

const strength = () => byId("brush-strength").valueAsNumber * (byId("brush-removes").checked ? -1 : 1);

function radius() {
  const { axes, smallest_radius } = latest.picture;
  const shortest = Math.min(...axes.map(({ bounds: [low, high] }) => high - low));
  return axes.length ? Math.max(byId("brush-size").valueAsNumber * shortest, smallest_radius) : 0;
}

export class Brush {
  /** Where the pointer or the keyboard's cursor is, if it is on the chart. */
  #cursor = null;
  #lastDab = null;

  constructor(chart, redraw) {
    this.chart = chart;
    const { canvas } = chart;
    const moveTo = (shares) => {
      this.#cursor = shares && isInside(shares) ? shares : null;
      if (!this.#cursor) setText(byId("readout"), "");
      if (!latest.picture?.is_moving) redraw();
    };
    canvas.addEventListener("pointermove", (event) => chart.box && moveTo(chart.sharesAt(event)));
    canvas.addEventListener("pointerleave", () => moveTo(null));
    canvas.addEventListener("blur", () => moveTo(null));
    canvas.addEventListener("keydown", (event) => {
      const here = this.#cursor ?? [0.5, 0.5];
      if (event.key === "Enter") this.#apply(here, event, true);
      if (event.key === "Enter" || event.key.startsWith("Arrow")) moveTo(afterKey(event, here) ?? here);
    });
    onDrag(chart, (shares, event, isFirst) => this.#apply(shares, event, isFirst));
  }

  #placeAt(shares) {
    return this.chart.placeAt(shares).slice(0, this.scene.model.dimension);
  }

  /** The dabs from the last one towards this place. */
  #dabsTo(place) {
    const from = this.#lastDab;
    const steps = Math.hypot(...place.map((end, axis) => end - from[axis])) / (DAB_SPACING * radius());
    const length = Math.min(Math.floor(steps) || 0, MOST_DABS);
    return Array.from({ length }, (_, i) =>
      from.map((start, axis) => start + ((i + 1) / steps) * (place[axis] - start)),
    );
  }

  #apply(shares, event, isFirst) {
    if (!latest.picture) return;
    if (this.isPhasePlane) {
      const { model, field, companion } = this.scene;
      const [across, up] = this.chart.placeAt(shares);
      if (isFirst) send({ type: "state", state: { [model.fields[field]]: across, [model.fields[companion]]: up } });
      return;
    }
    const places = isFirst ? [this.#placeAt(shares)] : this.#dabsTo(this.#placeAt(shares));
    if (!places.length) return;
    this.#lastDab = places.at(-1);
    send({ type: "stroke", places, radius: radius(), strength: event.shiftKey ? -strength() : strength() });
  }

  #showValue(place) {
    const { model, picture, field } = this.scene;
    const indices = picture.axes.map((axis, i) => {
      return clamp(Math.round((place[i] - axis.first) / axis.spacing), 0, picture.shape[i] - 1);
    });
    const value = picture.values[field][indices.reduce((flat, index, i) => flat * picture.shape[i] + index, 0)];
    const where = picture.axes.map((axis, i) => `${"xy"[i]} = ${formatted(axis.first + indices[i] * axis.spacing)}`);
    const at = where.length ? ` at ${where.join(", ")}` : "";
    setText(byId("readout"), `now ${model.fields[field]} = ${formatted(value, 6)}${at}`);
  }

  /** Draw the cursor over a finished view. */
  show(scene, isPhasePlane) {
    Object.assign(this, { scene, isPhasePlane });
    if (!this.#cursor) return;
    const { chart } = this;
    const [x, y] = chart.placeAt(this.#cursor);
    this.#showValue([x, y]);
    if (scene.model.dimension !== 1) {
      chart.marker(x, y, Math.max(chart.pixelX(x + radius()) - chart.pixelX(x), 2));
      return;
    }
    for (const edge of [x - radius(), x + radius()]) {
      for (const style of [{ colour: "white" }, { colour: INK, dash: [3, 3] }]) {
        chart.curve(2, (i) => [edge, i ? chart.y.high : chart.y.low], { ...style, width: 0.08 });
      }
    }
  }
}

function explain() {
  const { model, picture } = latest;
  if (!picture) return;
  const name = model.fields[picture.field];
  const share = Math.abs(strength());
  const where = model.dimension ? "Draw on the picture. A dab" : "A click on the time series";
  const amount = formatted(share * picture.sizes[picture.field], 2);
  const removed = picture.are_densities[picture.field] ? `${Math.round(100 * share)}%` : amount;
  const effect = strength() > 0 ? `adds ${amount} to` : `takes ${removed} from`;
  const more =
    model.dimension || model.fields.length < 2 ? "Shift does the opposite." : "One on the phase plane sets the state.";
  const isFree = model.free_fields.includes(name);
  setText(
    byId("brush-hint"),
    isFree ? `${where} ${effect} ${name}. ${more}` : `${name} follows from the other fields.`,
  );
}

on("picture", explain);
on("model", (model) => (byId("size-choice").hidden = !model.dimension));
for (const id of ["brush-adds", "brush-removes", "brush-strength"]) byId(id).addEventListener("input", explain);
