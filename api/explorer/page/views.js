// The pictures of a run. Each view takes a chart and a scene: the picture, the trace and the chosen fields.

import { BLUE, DASHED, INK, VERMILION } from "./chart.js";
import { FieldImage, colourBar } from "./colours.js";
import { SteadyRange, extremes, withUnit } from "./numbers.js";

/** On the right, room for a colour bar or a second axis. */
const MARGINS = { right: 7.6 };
/** A domain is drawn to scale unless one side is more than this many times the other. */
const MOST_STRETCHED = 8;

const image = new FieldImage();
let ranges = new Map();

export function forgetRanges() {
  ranges = new Map();
}

function steady(view, field, lowAndHigh) {
  const key = `${view} ${field}`;
  if (!ranges.has(key)) ranges.set(key, new SteadyRange());
  return ranges.get(key).follow(lowAndHigh);
}

const rangeOf = ({ bounds: [low, high] }) => ({ low, high });
const named = ({ model }, name) => withUnit(name, model.units[name]);
const fieldLabel = (scene, field) => named(scene, scene.model.fields[field]);

/** The experiment's duration, up to the present once the run has outlasted that. */
function timeWindow({ model, picture }) {
  const high = Math.max(picture.t, model.duration);
  return { low: high - model.duration, high };
}

function extremesOfTrace({ rows, picture }, field) {
  const ofRows = rows.flatMap((row) => (row.extremes[field] ??= extremes(row.values[field])));
  return extremes(ofRows, extremes(picture.values[field]));
}

/** The chosen field on the left axis, and its companion, dashed, on the right. */
function twoCurves(chart, scene, x, xLabel, rangeFor, count, pointAt) {
  const { field, companion } = scene;
  if (!chart.begin(x, rangeFor(field), { ...MARGINS, top: 1.7 })) return;
  const entries = [{ field, label: scene.model.fields[field], colour: BLUE, range: chart.y }];
  if (companion !== null) {
    const range = rangeFor(companion);
    entries.push({ field: companion, label: scene.model.fields[companion], colour: VERMILION, dash: DASHED, range });
    chart.verticalAxis(range, fieldLabel(scene, companion), chart.box.left + chart.box.width, 1, VERMILION);
  }
  for (const entry of entries.toReversed()) chart.curve(count, (i) => pointAt(entry.field, i), entry);
  chart.axes(xLabel, fieldLabel(scene, field), companion === null ? INK : BLUE);
  chart.legend(entries);
}

export function profiles(chart, scene) {
  const {
    axes: [x],
    shape: [count],
    values,
  } = scene.picture;
  const rangeFor = (field) => steady("profile", field, extremes(values[field]));
  const pointAt = (field, i) => [x.first + i * x.spacing, values[field][i]];
  twoCurves(chart, scene, rangeOf(x), named(scene, "x"), rangeFor, count, pointAt);
}

export function spaceTime(chart, scene) {
  const { picture, rows, field } = scene;
  const [x, time] = [rangeOf(picture.axes[0]), timeWindow(scene)];
  if (!chart.begin(x, time, MARGINS)) return;
  const range = steady("trace", field, extremesOfTrace(scene, field));
  const [width, height] = [rows.at(-1)?.values[field].length ?? 1, chart.box.height];
  image.begin(width, height, range);
  // Each line of pixels shows the last row that is not later than it.
  for (let line = 0, index = rows.length - 1; line < height && index >= 0; line++) {
    const t = time.high - ((line + 1) / height) * (time.high - time.low);
    while (index > 0 && rows[index].t > t) index--;
    const values = rows[index].values[field];
    if (t <= picture.t && t >= rows[0].t) image.setRow(line, values, 0, values.length / width);
  }
  chart.image(image.finished(), [x.low, x.high], [time.low, time.high]);
  chart.axes(named(scene, "x"), named(scene, "t"));
  colourBar(chart, range, fieldLabel(scene, field));
}

export function snapshot(chart, scene) {
  const {
    axes,
    shape: [width, height],
    values,
  } = scene.picture;
  const [x, y] = axes.map(rangeOf);
  const aspect = (y.high - y.low) / (x.high - x.low);
  const isToScale = Math.max(aspect, 1 / aspect) <= MOST_STRETCHED;
  if (!chart.begin(x, y, { ...MARGINS, aspect: isToScale ? aspect : null })) return;
  const range = steady("snapshot", scene.field, extremes(values[scene.field]));
  // A periodic grid begins at the domain's edge, so its first points are drawn once more at the other edge.
  const [moreX, moreY] = axes.map((axis) => Number(axis.first === axis.bounds[0]));
  image.begin(width + moreX, height + moreY, range);
  for (let j = 0; j < height + moreY; j++) {
    const line = height + moreY - 1 - j;
    image.setRow(line, values[scene.field], j % height, height);
    if (moreX) image.pixels[(line + 1) * (width + 1) - 1] = image.pixels[line * (width + 1)];
  }
  const ends = (axis, count) => [axis.first - axis.spacing / 2, axis.first + (count - 0.5) * axis.spacing];
  chart.image(image.finished(), ends(axes[0], width + moreX), ends(axes[1], height + moreY));
  chart.axes(named(scene, "x"), named(scene, "y"));
  colourBar(chart, range, fieldLabel(scene, scene.field));
}

export function timeSeries(chart, scene) {
  const rows = [...scene.rows, scene.picture];
  const rangeFor = (field) => steady("trace", field, extremesOfTrace(scene, field));
  const pointAt = (field, i) => [rows[i].t, rows[i].values[field][0]];
  twoCurves(chart, scene, timeWindow(scene), named(scene, "t"), rangeFor, rows.length, pointAt);
}

export function phasePlane(chart, scene) {
  const { field, companion, model, picture } = scene;
  const rows = [...scene.rows, picture];
  const [x, y] = [field, companion].map((index) => steady("trace", index, extremesOfTrace(scene, index)));
  if (!chart.begin(x, y, MARGINS)) return;
  const pointAt = (i) => [rows[i].values[field][0], rows[i].values[companion][0]];
  chart.curve(rows.length, pointAt, { colour: BLUE, width: 0.1, dots: model.is_map });
  chart.marker(...pointAt(rows.length - 1), 0.35 * chart.em, VERMILION);
  chart.axes(fieldLabel(scene, field), fieldLabel(scene, companion));
}
