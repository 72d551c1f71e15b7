// Numbers as a box shows them, and as people type them there.

const PREFIXES = { n: 1e-9, µ: 1e-6, u: 1e-6, m: 1e-3, c: 1e-2, "": 1, k: 1e3, M: 1e6, G: 1e9 };
const SHOWN = { m: ["k", "", "c", "m", "µ"], s: ["", "m", "µ", "n"], Hz: ["G", "M", "k", ""] };

function asText(value, { prefixed, unit }) {
  if (!prefixed) return size(value) === Infinity ? "∞" : String(+value.toPrecision(6));
  const prefix = SHOWN[unit].find((one) => PREFIXES[one] <= value) ?? "";
  return `${+(value / PREFIXES[prefix]).toPrecision(6)} ${prefix}${unit}`;
}

function typedNumber(text, spec) {
  const { label, low, high, whole, endless, unit, prefixed } = spec;
  if (endless && /^(∞|inf|infinity|far)$/i.test(text.trim())) return null;
  const [, digits, typed] = text.trim().replace("−", "-").replace(",", ".").match(/^(.*[\d.])?\s*(.*)$/s);
  // Nobody means millihertz by mhz.
  const tidy = typed.replace("μ", "µ").replace(/^([kmg]?)hz$/i, (_, one) => `${one.toUpperCase().replace("K", "k")}Hz`);
  const times = !tidy || tidy === unit ? 1 : prefixed && tidy.endsWith(unit) ? PREFIXES[tidy.slice(0, -unit.length)] : NaN;
  const value = +(Number(digits) * times).toPrecision(12);
  if (value >= low && value <= high && (!whole || Number.isInteger(value))) return value;
  throw new RangeError(`${label} must be a ${whole ? "whole " : ""}number from ${asText(low, spec)} to ${asText(high, spec)}.`);
}
