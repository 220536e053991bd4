// From values to colours: images of a field, and their colour bar.

import { address, byId, fillSelect } from "./elements.js";

/** A pixel without a value, as opaque white. */
const BLANK = 0xffffffff;

const maps = await (await fetch(address("/colours.json"))).json();
const tables = Object.fromEntries(
  Object.entries(maps).map(([name, colours]) => [name, new Uint32Array(Uint8Array.from(colours.flat()).buffer)]),
);
const names = Object.keys(tables);
fillSelect(
  byId("colours"),
  names.map((name) => [name, name]),
  names[0],
);

/** An image that is filled row by row, from the top. */
export class FieldImage {
  canvas = new OffscreenCanvas(1, 1);

  begin(width, height, range) {
    if (this.data?.width !== width || this.data?.height !== height) {
      Object.assign(this.canvas, { width, height });
      this.data = new ImageData(width, height);
      this.pixels = new Uint32Array(this.data.data.buffer);
    }
    this.pixels.fill(BLANK);
    this.range = range;
    this.table = tables[byId("colours").value];
  }

  /** Its pixels get values[first], values[first + stride] and so on. The stride need not be whole. */
  setRow(row, values, first, stride) {
    const { pixels, table } = this;
    const { width } = this.data;
    const { low, high } = this.range;
    for (let column = 0; column < width; column++) {
      const share = (values[Math.floor(first + column * stride)] - low) / (high - low);
      if (share >= 0 && share <= 1) pixels[row * width + column] = table[Math.round(share * (table.length - 1))];
    }
  }

  finished() {
    this.canvas.getContext("2d").putImageData(this.data, 0, 0);
    return this.canvas;
  }
}

const bar = new FieldImage();
const BAR_ROWS = 256;

export function colourBar(chart, range, label) {
  const { box, em, context } = chart;
  const left = Math.round(box.left + box.width + 0.6 * em);
  const width = Math.round(0.9 * em);
  bar.begin(1, BAR_ROWS, { low: 0, high: BAR_ROWS - 1 });
  for (let row = 0; row < BAR_ROWS; row++) bar.setRow(row, [BAR_ROWS - 1 - row], 0, 0);
  context.drawImage(bar.finished(), left, box.top, width, box.height);
  chart.verticalAxis(range, label, left + width, 1);
}
