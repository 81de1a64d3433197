// An age as people write it.
const OLDEST = 130;
const ROUGHLY = /^(?:about|approx\.?|around|~|約|推定)|(?:old|くらい|ぐらい|位|前後)$|^生後/g;
const PART = /(\d+(?:[.,]\d+)?)([^\d]*)/g;
/** @type {[unit: RegExp, months: number][]} */
const UNITS = [
  [/^(y|yo|y\/o|yrs?|years?|歳|才)?$/, 12],
  [/^(mos?|mths?|months?|[ヶケヵカか箇]月)$/, 1],
  [/^(wks?|weeks?|週間?)$/, 7 / 30.4],
  [/^(days?|日)$/, 1 / 30.4],
];

/**
 * Under two years it is in months, if it was given so finely. Null if it cannot be read.
 * @param {string} typed @returns {{ age: number } | { age_months: number } | null}
 */
export function readAge(typed) {
  const spaced = typed.normalize("NFKC").toLowerCase();
  const text = spaced.replace(/\s/g, "").replace(ROUGHLY, "");
  const parts = [...text.matchAll(PART)];
  if (!/^\d/.test(text) || /\d\s+\d/.test(spaced)) return null;
  const sizes = parts.map(([, , unit]) => UNITS.find(([spelling]) => spelling.test(unit))?.[1] ?? NaN);
  const months = parts.reduce((sum, [, count], at) => sum + Number(count.replace(",", ".")) * sizes[at], 0);
  const isInOrder = sizes.every((size, at) => !at || size < sizes[at - 1]);
  if (!isInOrder || !(months < 12 * (OLDEST + 1))) return null;
  const isInYears = months >= 24 || (sizes.length === 1 && sizes[0] === 12 && months % 12 === 0);
  return isInYears ? { age: Math.floor(months / 12) } : { age_months: Math.floor(months) };
}
