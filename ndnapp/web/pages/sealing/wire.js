// The byte-level pieces of our formats, as in base/wire.py.

export class Malformed extends Error {}
export const NOTHING = new Uint8Array();

/** @param {string} text */
export const utf8 = (text) => new TextEncoder().encode(text);
/** @param {Uint8Array} bytes */
export const textOf = (bytes) => new TextDecoder("utf-8", { ignoreBOM: true }).decode(bytes);
/** @param {Uint8Array} bytes */
export const toHex = (bytes) => Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("");
/** @param {string} hex */
export const fromHex = (hex) => Uint8Array.from(hex.match(/../g) ?? [], (pair) => parseInt(pair, 16));
/** @param {Uint8Array} bytes @returns {Api.Base64} */
export const toText = (bytes) => btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(""));
/** @param {Api.Base64} text @returns {Uint8Array} */
export const fromText = (text) => Uint8Array.from(atob(text), (character) => character.charCodeAt(0));
/** @param {Uint8Array} one @param {Uint8Array} other */
export const equal = (one, other) =>
  one.length === other.length && one.every((byte, at) => byte === other[at]);

/** @param {Uint8Array[]} parts @returns {Uint8Array} */
export function join(...parts) {
  const whole = new Uint8Array(parts.reduce((total, part) => total + part.length, 0));
  let offset = 0;
  for (const part of parts) {
    whole.set(part, offset);
    offset += part.length;
  }
  return whole;
}

/** @param {number} value @param {number} size */
export const uint = (value, size) =>
  Uint8Array.from({ length: size }, (_unused, at) => Math.floor(value / 256 ** (size - 1 - at)) % 256);
/** @param {Uint8Array} field */
export const sized = (field, size = 2) => join(uint(field.length, size), field);
/** @param {Uint8Array} field @param {number} room */
export const filled = (field, room) => join(field, new Uint8Array(room - field.length));
/** @param {Uint8Array} field @param {number} room */
export const padded = (field, room) => filled(sized(field), room + 2);
/** @param {string} letter @param {number} version */
export const header = (letter, version) => join(utf8(letter), uint(version, 1));

/** As much as fits so many bytes of UTF-8, and the rest. @param {string} text @param {number} limit */
export function splitText(text, limit) {
  const { read } = new TextEncoder().encodeInto(text, new Uint8Array(limit));
  return [text.slice(0, read), text.slice(read)];
}

/** An element of NDN's encoding. @param {number} type @param {Uint8Array} value */
export function element(type, value) {
  const length = value.length < 253 ? uint(value.length, 1) : join(uint(253, 1), uint(value.length, 2));
  return join(uint(type, 1), length, value);
}

/**
 * A whole number in its shortest form. Null leaves it out.
 * @param {number} type @param {number | null} value
 */
export function numberElement(type, value) {
  if (value === null) return NOTHING;
  return element(type, uint(value, [1, 2, 4].find((size) => value < 256 ** size) ?? 8));
}

/**
 * A message's elements, by type. By NDN's rule, an unknown one is skipped only if its type is even and
 * over 31.
 * @param {Uint8Array} data @param {Record<string, number>} types
 */
export function readFields(data, types) {
  const elements = new Reader(data).elements();
  const known = Object.values(types);
  if (elements.some(({ type }) => !known.includes(type) && (type < 32 || type % 2)))
    throw new Malformed("an unknown element is critical");
  const all = (/** @type {number} */ wanted) =>
    elements.filter(({ type }) => type === wanted).map(({ value }) => value);
  return {
    all,
    has: (/** @type {number} */ type) => all(type).length > 0,
    get: (/** @type {number} */ type) => all(type)[0] ?? NOTHING,
  };
}

/** @param {Uint8Array} bytes */
export const numberOf = (bytes) => new Reader(bytes).uint(bytes.length);

/** @template Result @param {() => Result} work */
export function unlessMalformed(work) {
  try {
    return work();
  } catch (error) {
    if (error instanceof Malformed) return null;
    throw error;
  }
}

/** The encoded components of a name. @param {(string | Uint8Array)[]} parts */
export const components = (...parts) =>
  join(...parts.map((part) => element(8, typeof part === "string" ? utf8(part) : part)));

export class Reader {
  /** @param {Uint8Array} data */
  constructor(data) {
    this.data = data;
    this.offset = 0;
  }

  get remaining() {
    return this.data.length - this.offset;
  }

  /** @param {number} size */
  take(size) {
    if (size < 0 || size > this.remaining) throw new Malformed("cut short");
    this.offset += size;
    return this.data.subarray(this.offset - size, this.offset);
  }

  /** @param {string} letter @param {number} version */
  header(letter, version) {
    if (!equal(this.take(2), header(letter, version))) throw new Malformed("some other kind of data");
    return this;
  }

  /** @param {number} size */
  uint(size) {
    return this.take(size).reduce((total, byte) => total * 256 + byte, 0);
  }

  sized(size = 2) {
    return this.take(this.uint(size));
  }

  /** @param {number} room */
  padded(room) {
    const field = this.sized();
    this.take(room - field.length);
    return field;
  }

  rest() {
    return this.take(this.remaining);
  }

  #number() {
    const first = this.uint(1);
    return first < 253 ? first : this.uint(2 ** (first - 252));
  }

  /** All that remain, as elements of NDN's encoding. */
  elements() {
    const found = [];
    while (this.remaining) {
      const start = this.offset;
      const type = this.#number();
      const value = this.take(this.#number());
      found.push({ type, value, wire: this.data.subarray(start, this.offset) });
    }
    return found;
  }
}
