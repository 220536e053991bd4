// Numbers and names as the page writes and reads them.

/** With this many significant digits, and a power of ten if it is very large or small. */
export function formatted(value, digits = 4) {
  if (!Number.isFinite(value)) return "–";
  const rounded = Number(value.toPrecision(digits));
  const size = Math.abs(rounded);
  const text = size && (size < 1e-3 || size >= 1e6) ? rounded.toExponential().replace("e+", "e") : String(rounded);
  return text.replaceAll("-", "−");
}

/** With all its digits, for a box. A power of ten keeps it short. */
export function exactly(value) {
  const size = Math.abs(value);
  return size && (size < 1e-4 || size >= 1e5) ? value.toExponential().replace("e+", "e") : String(value);
}

/** As in 0.35355 ± 0.00002, with as many digits as the uncertainty reaches to. */
export function withError(value, error) {
  const power = (number) => Math.floor(Math.log10(Math.abs(number)));
  const digits = value && error ? clamp(power(value) - power(error) + 2, 1, 15) : 6;
  return `${formatted(value, digits)} ± ${formatted(error, 2)}`;
}

/** What the user has typed, which may be a fraction such as 1/3; NaN if it is no number. */
export function parsed(text) {
  const parts = text.replaceAll("−", "-").split("/");
  const [top, bottom = 1] = parts.map((part) => (/^\s*[-+]?[\d.]+(e[-+]?\d+)?\s*$/i.test(part) ? Number(part) : NaN));
  return parts.length <= 2 && Number.isFinite(top / bottom) ? top / bottom : NaN;
}

export const withUnit = (name, unit) => (unit ? `${name} (${unit})` : name);

export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

/** The least and the largest of the finite values. */
export function extremes(values, [low, high] = [Infinity, -Infinity]) {
  for (let i = 0; i < values.length; i++) {
    const value = values[i];
    if (value < low && value > -Infinity) low = value;
    if (value > high && value < Infinity) high = value;
  }
  return [low, high];
}

// A range is {low, high, is_logarithmic}. A share says where in it a value lies, from 0 to 1.

export function shareOf(range, value) {
  const measure = range.is_logarithmic ? Math.log : (x) => x;
  return (measure(value) - measure(range.low)) / (measure(range.high) - measure(range.low));
}

export function valueAt(range, share) {
  const { low, high } = range;
  return range.is_logarithmic ? low * (high / low) ** share : low + share * (high - low);
}

/** The same, rounded to what a thousandth of the range can tell apart. */
export function roundValueAt(range, share) {
  const value = valueAt(range, clamp(share, 0, 1));
  const resolution = Math.abs(valueAt(range, clamp(share, 0, 1) + 0.001) - value);
  const unit = range.is_whole ? 1 : 10 ** Math.floor(Math.log10(resolution));
  return clamp(Number((Math.round(value / unit) * unit).toPrecision(15)), range.low, range.high);
}

/** Variations below this share of a field's size are rounding errors, which a picture should not magnify. */
const FLAT = 1e-10;
/** The room that is left beyond the values, as a share of their range. */
const MARGIN = 0.05;
/** A field counts as a density unless it is below minus this share of its largest value. */
const UNDERSHOOT = 1e-3;
/** A range is made anew once the values fill less than this share of it. */
const LEAST_FILLED = 0.6;

/** The range of an axis or a colour bar. It holds all the values, but does not tremble with them. */
export class SteadyRange {
  low = NaN;
  high = NaN;

  follow([low, high]) {
    if (!(low <= high)) [low, high] = [0, 1];
    const width = Math.max(high - low, FLAT * Math.max(-low, high), 1e-300);
    const holds = this.low <= low && high <= this.high;
    if (holds && width >= LEAST_FILLED * (this.high - this.low)) return this;
    const room = low === 0 && high === 0 ? 1 : (width * (1 + 2 * MARGIN) - (high - low)) / 2;
    // A density's range reaches below zero only as far as its errors do.
    this.low = low >= -UNDERSHOOT * high ? Math.max(low - room, Math.min(2 * low, 0)) : low - room;
    this.high = high + room;
    return this;
  }
}
