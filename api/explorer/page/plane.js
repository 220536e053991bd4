// The Turing plane of two parameters. Its marker stands for their sliders.

import { Chart, VERMILION } from "./chart.js";
import { latest, on, send } from "./connection.js";
import { byId, element, fillSelect } from "./elements.js";
import { roundValueAt, shareOf, withUnit } from "./numbers.js";
import { hasResult, showState } from "./panel.js";
import { afterKey, onDrag } from "./pointing.js";
import { setValues, sliders } from "./sliders.js";

const panel = byId("plane");
const chart = new Chart(panel.querySelector("canvas"), draw);
const selects = [byId("plane-across"), byId("plane-up")];
/** The last diagram that has been decoded: its picture, and its two axes. */
let shown = null;

const canShow = () => shown?.axes.every(({ key }) => sliders.has(key));
const marked = () => shown.axes.map(({ key }) => sliders.get(key).value);

function draw() {
  if (!canShow() || !chart.begin(...shown.axes)) return;
  const [across, up] = shown.axes;
  chart.image(shown.picture, [across.low, across.high], [up.low, up.high]);
  chart.axes(...shown.axes.map(({ key }) => withUnit(sliders.get(key).label, sliders.get(key).unit)));
  chart.marker(...marked(), 0.45 * chart.em, VERMILION);
}

function moveMarker(shares) {
  setValues(Object.fromEntries(shown.axes.map((axis, i) => [axis.key, roundValueAt(axis, shares[i])])));
}

function askForPlane() {
  const chosen = selects.map((select) => sliders.get(select.value)).filter(Boolean);
  send({
    type: "plane",
    axes: chosen.map(({ key, low, high, is_logarithmic }) => ({ key, low, high, is_logarithmic })),
  });
}

function legendEntry({ label, kind, colour }) {
  const sample = element("span", { className: kind });
  sample.style.background = colour;
  return element("li", {}, sample, label);
}

on("plane", async (found) => {
  if (!showState(panel, found)) return;
  const picture = Object.assign(new Image(), { src: `data:image/png;base64,${found.picture}` });
  await picture.decode();
  if (!hasResult(latest.plane) || latest.plane.picture !== found.picture) return;
  shown = { picture, axes: found.axes };
  panel.querySelector(".legend").replaceChildren(...found.legend.map(legendEntry));
  draw();
});

on("sliders made", () => {
  const options = [...sliders.values()].map(({ key, label }) => [key, label]);
  const before = latest.session.plane;
  const first = before.length && before.every((key) => sliders.has(key)) ? before : latest.model.plane;
  selects.forEach((select, i) => fillSelect(select, options, first[i] ?? first[0] ?? ""));
  panel.querySelector(".choices").hidden = sliders.size < 2;
  askForPlane();
});
on("sliders widened", askForPlane);
on("sliders moved", draw);

for (const select of selects) select.onchange = askForPlane;
onDrag(chart, (shares) => canShow() && moveMarker(shares));
chart.canvas.addEventListener("keydown", (event) => {
  const shares =
    canShow() &&
    afterKey(
      event,
      marked().map((value, i) => shareOf(shown.axes[i], value)),
    );
  if (!shares) return;
  // Only the parameter of that direction moves, so that the other keeps its exact value.
  const axis = Number(["ArrowUp", "ArrowDown"].includes(event.key));
  setValues({ [shown.axes[axis].key]: roundValueAt(shown.axes[axis], shares[axis]) });
});
