// What must outlive a reload. Where storage is refused, it lasts as long as the page.
import { h } from "./dom.js";

const held = new Map();
const unstored = new Set();

/** @type {Page.Recall} */
export const recall = (/** @type {string} */ key, /** @type {unknown} */ otherwise = null) => {
  try {
    const value = held.has(key) ? held.get(key) : JSON.parse(localStorage.getItem(key) ?? "null");
    return value ?? otherwise;
  } catch {
    return otherwise;
  }
};

/** As `recall`, for what another tab may have changed since this one wrote it. @type {Page.Recall} */
export const recallAnew = (/** @type {string} */ key, /** @type {unknown} */ otherwise = null) => {
  if (!unstored.has(key)) held.delete(key);
  return recall(/** @type {never} */ (key), /** @type {never} */ (otherwise));
};

/** @type {<Key extends keyof Page.Stored>(key: Key, value: Page.Stored[Key] | null) => void} */
export function remember(key, value) {
  held.set(key, value);
  try {
    if (value === null || value === "") localStorage.removeItem(key);
    else localStorage.setItem(key, JSON.stringify(value));
    unstored.delete(key);
  } catch {
    unstored.add(key);
  }
}

/**
 * Keeps what is typed in a field.
 * @template {HTMLInputElement | HTMLTextAreaElement} Field @param {Field} field @param {string} key
 */
export function draft(field, key) {
  /** Swaps to another draft. @param {string} newKey */
  function keepAs(newKey) {
    key = newKey;
    field.value = recall(`draft ${key}`, "");
  }
  /** @param {string} text */
  function put(text) {
    remember(`draft ${key}`, text);
    field.value = text;
  }
  // Only what was sent goes: more may have been typed, or another draft chosen, in the meantime.
  /** @param {(text: string) => unknown} send */
  async function spend(send) {
    const sent = field.value;
    const sentKey = key;
    await send(sent);
    const kept = recall(`draft ${sentKey}`, "");
    remember(`draft ${sentKey}`, kept.startsWith(sent) ? kept.slice(sent.length) : kept);
    keepAs(key);
  }
  field.addEventListener("input", () => remember(`draft ${key}`, field.value));
  keepAs(key);
  return Object.assign(field, { keepAs, put, spend });
}

/** @param {string} key @param {Page.Properties<HTMLInputElement>} properties */
export const draftInput = (key, properties = {}) =>
  draft(h("input", { required: true, autocomplete: "off", ...properties }), key);

/** @param {number} length */
export function randomToken(length) {
  const bytes = crypto.getRandomValues(new Uint8Array(length));
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("");
}
