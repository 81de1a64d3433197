import japanese from "./japanese.js";
import { recall, remember } from "./memory.js";

/** By its tag, each with its name in itself. */
export const languages = new Map([
  ["en", "English"],
  ["ja", "日本語"],
]);
/** One of `languages`. */
export let chosen = "en";
/** The same, as browsers know it: easy Japanese is "ja". */
export let language = "en";
/** @type {Map<string, string>} */
let translations = new Map();

/** Chinese goes by its script, and any other language by its first part. @param {string} tag */
export function familyOf(tag) {
  const [first, ...rest] = tag.toLowerCase().split(/[-_]/);
  if (first !== "zh") return first;
  const isTraditional = !rest.includes("hans") && rest.some((each) => /^(hant|tw|hk|mo)$/.test(each));
  return isTraditional ? "zh-Hant" : "zh-Hans";
}

/**
 * Other modules call `t` while they load, so this must come before them.
 * @param {Record<string, string>} names @param {Record<string, Record<string, string>>} sentences
 */
export function addLanguages(names, sentences) {
  for (const [tag, name] of Object.entries(names)) languages.set(tag, name);
  const wishes = [String(recall("language", "")), ...navigator.languages, navigator.language];
  chosen = wishes.flatMap((tag) => [tag, familyOf(tag)]).find((tag) => languages.has(tag)) ?? "en";
  language = familyOf(chosen);
  document.documentElement.lang = language;
  translations = new Map(language === "ja" ? Object.entries(japanese) : []);
  for (const [english, each] of Object.entries(sentences)) {
    if (each[chosen]) translations.set(english, each[chosen]);
  }
}
addLanguages({}, {});

/** @param {string} tag */
export function switchLanguage(tag) {
  remember("language", tag);
  location.reload();
}

/** @param {string} text @param {Api.Values} values */
export const filled = (text, values = {}) =>
  text.replace(/\{(\w+)\}/g, (placeholder, name) => String(values[name] ?? placeholder));

/**
 * A word that another language tells apart has its sense after it, as in "Ambulance##vehicle".
 * @param {string} english @param {Api.Values} values
 */
export const t = (english, values = {}) =>
  filled(translations.get(english) ?? english.replace(/##\w+$/, ""), values);

/** One of the node's own terms, such as a category, stage or role. @param {string | null} name */
export const term = (name) => (name ? t(name[0].toUpperCase() + name.slice(1).replaceAll("_", " ")) : "");

/** @param {(string | null | undefined)[]} parts */
export const dotted = (...parts) => parts.filter(Boolean).join(" · ");

/** @param {number} seconds */
export function timeOfDay(seconds) {
  const time = new Date(seconds * 1000);
  return time.toLocaleTimeString(language, { hour: "2-digit", minute: "2-digit", hour12: false });
}

/** @param {Api.Place} place */
export function coordinates({ lat, lon, accuracy_m: radius }) {
  const latitude = `${Math.abs(lat).toFixed(5)}°${lat < 0 ? "S" : "N"}`;
  const longitude = `${Math.abs(lon).toFixed(5)}°${lon < 0 ? "W" : "E"}`;
  const accuracy = radius ? ` ±${Math.round(radius)} m` : "";
  return `${latitude}, ${longitude}${accuracy}`;
}
