// Pointing at a chart, by mouse, finger or keyboard. A position is a pair of shares of the two axes.

import { clamp } from "./numbers.js";

/** The share of an axis by which an arrow key moves. */
const KEY_STEP = 0.02;
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };

export const isInside = (shares) => shares.every((share) => share >= 0 && share <= 1);
export const inside = (shares) => shares.map((share) => clamp(share, 0, 1));

/** The position after an arrow key, or null for any other key. */
export function afterKey(event, shares) {
  if (!(event.key in ARROWS)) return null;
  event.preventDefault();
  return inside(shares.map((share, axis) => share + KEY_STEP * ARROWS[event.key][axis]));
}

/** `drag(shares, event, isFirst)` is called for a press within the axes, and for each move until its release. */
export function onDrag(chart, drag) {
  const { canvas } = chart;
  canvas.addEventListener("pointerdown", (event) => {
    if (!chart.box || event.button !== 0 || !isInside(chart.sharesAt(event))) return;
    canvas.setPointerCapture(event.pointerId);
    drag(chart.sharesAt(event), event, true);
  });
  canvas.addEventListener("pointermove", (event) => {
    if (canvas.hasPointerCapture(event.pointerId)) drag(inside(chart.sharesAt(event)), event, false);
  });
}
