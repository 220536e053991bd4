// Axes, curves and images on a canvas. Positions are in CSS pixels, and margins in multiples of the text's height.

import { formatted, shareOf, valueAt } from "./numbers.js";

// Okabe and Ito's colours, as in Mottle's figures.
export const BLUE = "#0072B2";
export const VERMILION = "#D55E00";
export const INK = "#1c2733";
export const GREY = "#8C8C8C";
export const DASHED = [6, 4];

/** The length of a tick, in heights of the text. */
const TICK = 0.3;
/** Without a graphics card, a long curve is drawn several times as fast in parts of this many points. */
const POINTS_IN_STROKE = 16;

/** About `count` round values in the range. */
function ticksOf(range, count) {
  const { low, high } = range;
  if (range.is_logarithmic && high >= 10 * low) {
    const decades = Math.log10(high / low);
    const factors = 2.5 * decades < Math.max(count, 5) ? [1, 2, 5] : [1];
    const ticks = [];
    for (let power = Math.floor(Math.log10(low)); 10 ** power <= high; power += Math.ceil(decades / count)) {
      ticks.push(...factors.map((factor) => factor * 10 ** power));
    }
    return ticks.filter((tick) => tick >= low && tick <= high);
  }
  const least = (high - low) / count;
  const unit = 10 ** Math.floor(Math.log10(least));
  const step = unit * [1, 2, 5, 10].find((factor) => factor * unit >= least);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 || 0 }, (_, i) => (first + i) * step);
}

/** Where labels would need many digits, they show the departure from a value that the axis's label states. */
function labelled(range, label, count) {
  const width = range.high - range.low;
  const isNarrow = width < 1e-3 * Math.abs(range.low);
  const unit = 10 ** Math.floor(Math.log10(width));
  const offset = isNarrow ? Number((Math.round(range.low / unit) * unit).toPrecision(15)) : 0;
  const ticks = ticksOf({ ...range, low: range.low - offset, high: range.high - offset }, count);
  return {
    label: offset ? `${label} ${offset > 0 ? "−" : "+"} ${formatted(Math.abs(offset), 15)}` : label,
    ticks: ticks.map((tick) => ({ share: shareOf(range, tick + offset), text: formatted(tick, 6) })),
  };
}

function fillBelow(context, points, bottom) {
  context.moveTo(points[0][0], bottom);
  for (const point of points) context.lineTo(...point);
  context.lineTo(points.at(-1)[0], bottom);
  context.fill();
}

function strokeThrough(context, points, dash) {
  context.setLineDash(dash);
  context.lineCap = dash.length ? "butt" : "round";
  context.beginPath();
  let [last, length] = [null, 0];
  points.forEach(([x, y], i) => {
    const isKnown = Number.isFinite(x + y);
    if (isKnown && last) length += Math.hypot(x - last[0], y - last[1]);
    if (isKnown) context[last ? "lineTo" : "moveTo"](x, y);
    last = isKnown ? [x, y] : null;
    if ((i + 1) % POINTS_IN_STROKE) return;
    context.stroke();
    context.beginPath();
    context.lineDashOffset = length;
    if (last) context.moveTo(x, y);
  });
  context.stroke();
}

export class Chart {
  /** `redraw` is called when the canvas changes its size. */
  constructor(canvas, redraw) {
    this.canvas = canvas;
    this.context = canvas.getContext("2d", { alpha: false });
    new ResizeObserver(() => redraw()).observe(canvas);
  }

  /** Clear it, and place the box of the axes. With `aspect` that has this ratio of height to width. False if hidden. */
  begin(x, y, { left = 6, right = 1, top = 0.6, bottom = 3, aspect = null } = {}) {
    const { canvas, context } = this;
    const [width, height] = [canvas.clientWidth, canvas.clientHeight];
    const pixels = [width, height].map((length) => Math.round(length * devicePixelRatio));
    if (canvas.width !== pixels[0] || canvas.height !== pixels[1]) [canvas.width, canvas.height] = pixels;
    const style = getComputedStyle(canvas);
    const em = (this.em = 0.92 * parseFloat(style.fontSize));
    const box = {
      left: left * em,
      top: top * em,
      width: width - (left + right) * em,
      height: height - (top + bottom) * em,
    };
    if (aspect) {
      const fitted = Math.min(box.width, box.height / aspect);
      box.left += (box.width - fitted) / 2;
      box.top += (box.height - fitted * aspect) / 2;
      [box.width, box.height] = [fitted, fitted * aspect];
    }
    for (const key in box) box[key] = Math.round(box[key]);
    Object.assign(this, { x, y, box });
    context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    context.font = `${em}px ${style.fontFamily}`;
    context.fillStyle = "white";
    context.fillRect(0, 0, width + 1, height + 1);
    return box.width > 0 && box.height > 0;
  }

  pixelX(value) {
    return this.box.left + this.box.width * shareOf(this.x, value);
  }

  pixelY(value, range = this.y) {
    return this.box.top + this.box.height * (1 - shareOf(range, value));
  }

  /** Where a pointer is, as shares of the two axes. */
  sharesAt(event) {
    const { left, top } = this.canvas.getBoundingClientRect();
    const { box } = this;
    return [(event.clientX - left - box.left) / box.width, 1 - (event.clientY - top - box.top) / box.height];
  }

  placeAt([across, up]) {
    return [valueAt(this.x, across), valueAt(this.y, up)];
  }

  #text(text, x, y, align, baseline, colour = INK) {
    Object.assign(this.context, { textAlign: align, textBaseline: baseline, fillStyle: colour });
    this.context.fillText(text, x, y);
  }

  /** The frame, and the axes below and to the left. */
  axes(xLabel, yLabel, yColour = INK) {
    const { context, box, em } = this;
    const bottom = box.top + box.height;
    Object.assign(context, { strokeStyle: GREY, lineWidth: 1 });
    context.strokeRect(box.left - 0.5, box.top - 0.5, box.width + 1, box.height + 1);
    const { label, ticks } = labelled(this.x, xLabel, Math.max(box.width / (4.5 * em), 2));
    for (const { share, text } of ticks) {
      const x = Math.round(box.left + share * box.width);
      this.#text(text, x, bottom + 0.5 * em, "center", "top");
      context.fillRect(x, bottom, 1, TICK * em);
    }
    this.#text(label, box.left + box.width / 2, bottom + 1.7 * em, "center", "top");
    this.verticalAxis(this.y, yLabel, box.left, -1, yColour);
  }

  /** At the pixel `edge`, with its labels to the left (side = -1) or to the right (side = 1). */
  verticalAxis(range, title, edge, side, colour = INK) {
    const { context, box, em } = this;
    const { label, ticks } = labelled(range, title, Math.max(box.height / (3 * em), 4));
    let widest = 2 * em;
    for (const { share, text } of ticks) {
      const y = Math.round(box.top + (1 - share) * box.height);
      this.#text(text, edge + side * 0.5 * em, y, side < 0 ? "right" : "left", "middle");
      context.fillRect(edge, y, side * TICK * em, 1);
      widest = Math.max(widest, context.measureText(text).width);
    }
    context.save();
    context.translate(edge + side * Math.min(widest + 1.3 * em, 5.4 * em), box.top + box.height / 2);
    context.rotate(-Math.PI / 2);
    this.#text(label, 0, 0, "center", "middle", colour);
    context.restore();
  }

  #withinBox(draw) {
    const { context, box } = this;
    context.save();
    context.beginPath();
    context.rect(box.left, box.top - 1, box.width, box.height + 2);
    context.clip();
    context.beginPath();
    draw(context);
    context.restore();
  }

  /** `pointAt` gives [x, y] for each index. A value that is not finite breaks the curve. */
  curve(count, pointAt, { colour, range = this.y, dash = [], width = 0.14, fill = null, dots = false }) {
    const points = Array.from({ length: count }, (_, i) => {
      const [x, y] = pointAt(i);
      return [this.pixelX(x), this.pixelY(y ?? NaN, range)];
    });
    const lineWidth = width * this.em;
    this.#withinBox((context) => {
      Object.assign(context, { strokeStyle: colour, fillStyle: fill ?? colour, lineWidth, lineJoin: "bevel" });
      if (fill && count) fillBelow(context, points, this.box.top + this.box.height);
      if (dots)
        for (const [x, y] of points) context.fillRect(x - lineWidth, y - lineWidth, 2 * lineWidth, 2 * lineWidth);
      else strokeThrough(context, points, dash);
    });
  }

  /** It covers x from `left` to `right`, and y from `bottom` to `top`. */
  image(source, [left, right], [bottom, top]) {
    const [x, y] = [this.pixelX(left), this.pixelY(top)];
    this.#withinBox((context) => context.drawImage(source, x, y, this.pixelX(right) - x, this.pixelY(bottom) - y));
  }

  /** A circle that shows on any colour. Its radius is in pixels. */
  marker(x, y, radius, fill = null) {
    const { context } = this;
    context.beginPath();
    context.arc(this.pixelX(x), this.pixelY(y), radius, 0, 2 * Math.PI);
    for (const [strokeStyle, lineWidth] of [
      ["white", 4],
      [INK, 1.5],
    ]) {
      Object.assign(context, { strokeStyle, lineWidth });
      context.stroke();
    }
    if (!fill) return;
    context.fillStyle = fill;
    context.fill();
  }

  /** Above the box, from the right. Each entry is {label, colour, dash}. */
  legend(entries) {
    const { context, box, em } = this;
    const y = box.top - 0.8 * em;
    let x = box.left + box.width;
    for (const { label, colour, dash = [] } of entries.toReversed()) {
      this.#text(label, x, y, "right", "middle");
      x -= context.measureText(label).width + 0.4 * em;
      Object.assign(context, { strokeStyle: colour, lineWidth: 0.14 * em });
      context.setLineDash(dash);
      context.beginPath();
      context.moveTo(x - 1.6 * em, y);
      context.lineTo(x, y);
      context.stroke();
      context.setLineDash([]);
      x -= 2.8 * em;
    }
  }
}
