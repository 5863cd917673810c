// Numbers, amounts and dates as a reader expects them. Downloads keep full precision.

const LOCALE = "en-GB";
export const MISSING = "–";

const style = (options) => {
  const format = new Intl.NumberFormat(LOCALE, options);
  return (value) => (value == null ? MISSING : format.format(value + 0).replace("-", "−"));
};
const fixed = (digits, more) =>
  style({ minimumFractionDigits: digits, maximumFractionDigits: digits, ...more });

export const whole = fixed(0);
const tenths = fixed(1);
const threeFigures = style({ maximumSignificantDigits: 3 });
const fourFigures = style({ maximumSignificantDigits: 4 });
const scientific = style({ notation: "scientific", maximumSignificantDigits: 3 });
const percentTenths = fixed(1, { style: "percent" });

export function number(value) {
  const size = Math.abs(value);
  if (value == null || Number.isInteger(value) || size >= 1000) return whole(value);
  return size < 1e-6 ? scientific(value) : fourFigures(value);
}

/** One format for a column of numbers, so that their decimal points line up. */
export function alike(values, figures = 4) {
  const numbers = values.filter((value) => typeof value === "number");
  if (numbers.every(Number.isInteger)) return whole;
  const largest = numbers.reduce((most, value) => Math.max(most, Math.abs(value)), 0);
  const digits = Math.max(0, figures - 1 - Math.floor(Math.log10(largest)));
  if (digits > 8) return number;
  const format = fixed(digits);
  const least = 10 ** -digits;
  // What is not zero must never read as zero.
  const tiny = (value) => (value > 0 ? `<${format(least)}` : `>${format(-least)}`);
  return (value) => (value && Math.abs(value) < least / 2 ? tiny(value) : format(value));
}

export function percent(share) {
  if (share > 0 && share < 0.0005) return "<0.1%";
  if (share < 0 && share > -0.0005) return ">−0.1%";
  if (share < 1 - 1e-12 && share >= 0.9995) return ">99.9%";
  return percentTenths(share);
}

/** A share that someone chose, unrounded. */
export const exactPercent = style({ style: "percent", maximumSignificantDigits: 12 });

export const counted = (count, one, many = `${one}s`) =>
  `${whole(count)} ${count === 1 ? one : many}`;

export const listed = (items) => new Intl.ListFormat(LOCALE).format(items);

export const day = (iso) =>
  new Date(iso).toLocaleDateString(LOCALE, { dateStyle: "long", timeZone: "UTC" });

export const moment = (iso) =>
  new Date(iso).toLocaleString(LOCALE, { dateStyle: "medium", timeStyle: "medium" });

const UNITS = ["one", "thousand", "million", "billion", "trillion"];

/** How to write the amounts of a dataset with this currency and unit, either of them unknown. */
export function moneyOf({ currency, unit }) {
  const base = UNITS.indexOf(unit?.toLowerCase().replace(/s$/, ""));
  const named = (step) => [currency, step > 0 && UNITS[step]].filter(Boolean).join(" ");
  const unstated = currency ? `${currency}, unit not stated` : "unit not stated";
  const asGiven = unit ? [currency, unit].filter(Boolean).join(" ") : unstated;
  const label = base < 0 ? asGiven : named(base);

  /** The unit that suits amounts up to `largest`, and what to divide them by. */
  function scale(largest) {
    if (base < 0 || !largest) return { label: label || "units", divisor: 1, step: base };
    const steps = Math.floor(Math.log10(Math.abs(largest)) / 3);
    const step = Math.min(Math.max(base + steps, 0), UNITS.length - 1);
    return { label: named(step) || "units", divisor: 1000 ** (step - base), step };
  }

  /** "EUR 12.3 billion" */
  function text(amount) {
    if (amount == null) return MISSING;
    if (base < 0) return `${number(amount)} (${label})`;
    const { divisor, step } = scale(amount);
    const value = amount / divisor;
    const digits = Math.abs(value) >= 10 && step > 0 ? tenths(value) : threeFigures(value);
    return [currency, digits, amount !== 0 && step > 0 && UNITS[step]].filter(Boolean).join(" ");
  }

  return { label: label || "units", scale, text };
}
