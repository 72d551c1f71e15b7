// Numbers as a box shows them, and as people type them there.

const PREFIXES = { n: 1e-9, µ: 1e-6, u: 1e-6, m: 1e-3, c: 1e-2, "": 1, k: 1e3, M: 1e6, G: 1e9 };
const SHOWN = { m: ["k", "", "c", "m", "µ"], s: ["", "m", "µ", "n"], Hz: ["G", "M", "k", ""] };

const shownPrefix = (value, unit) => SHOWN[unit].find((one) => PREFIXES[one] <= value) ?? "";

function asText(value, { prefixed, unit }) {
  if (!prefixed) return size(value) === Infinity ? "∞" : String(+value.toPrecision(6));
  const prefix = shownPrefix(value, unit);
  return `${+(value / PREFIXES[prefix]).toPrecision(6)} ${prefix}${unit}`;
}

/** Commas or spaces between groups of three digits mark thousands, as in 3,000. Any other comma is a decimal one. */
function plainNumber(digits) {
  const grouped = /^[+-]?[1-9]\d{0,2}([,\s]\d{3})+(\.\d*)?$/.test(digits);
  return Number(grouped ? digits.replace(/[,\s]/g, "") : digits.replace(",", "."));
}

/** The unit in which a box stands now, such as GHz. */
function shownUnit(spec) {
  const key = Object.keys(page.specs).find((one) => page.specs[one] === spec);
  return spec.prefixed ? shownPrefix(values[key], spec.unit) + spec.unit : spec.unit;
}

/** The size of a typed unit in the plain one, or NaN. */
function unitSize(typed, { unit, prefixed }) {
  // Nobody means millihertz by mhz.
  const tidy = typed.replace("μ", "µ").replace(/^([kmg]?)hz$/i, (_, one) => `${one.toUpperCase().replace("K", "k")}Hz`);
  if (tidy === unit) return 1;
  return prefixed && tidy.endsWith(unit) ? PREFIXES[tidy.slice(0, -unit.length)] : NaN;
}

/** A bare number is in the unit that the box showed. */
function typedNumber(text, spec) {
  const { label, low, high, whole, endless, prefixed } = spec;
  if (endless && /^(∞|inf|infinity|far)$/i.test(text.trim())) return null;
  const [, digits = "none", typed] = text.trim().replace("−", "-").match(/^(.*[\d.])?\s*(.*)$/s);
  const unit = typed || shownUnit(spec);
  const value = +(plainNumber(digits) * unitSize(unit, spec)).toPrecision(12);
  if (value >= low && value <= high && (!whole || Number.isInteger(value))) return value;
  const range = `${label} must be a ${whole ? "whole " : ""}number from ${asText(low, spec)} to ${asText(high, spec)}.`;
  const bare = prefixed && !typed && Number.isFinite(value);
  throw new RangeError(bare ? `${range} A bare ${digits} is in the unit shown, ${unit}. Type the unit that you mean.` : range);
}
