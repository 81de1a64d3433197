// The byte layouts of the specification's "Notation".

/** Joins byte arrays and strings, which count as their UTF-8. */
export const join = (...pieces) => Buffer.concat(pieces.map((piece) => Buffer.from(piece)));
export const hex = (bytes) => Buffer.from(bytes).toString("hex");

const unsigned = (size) => (number) => {
  const bytes = Buffer.alloc(size);
  bytes.writeUIntBE(number, 0, size);
  return bytes;
};
export const u8 = unsigned(1);
export const u16 = unsigned(2);
export const u32 = unsigned(4);
export const u40 = unsigned(5);

export function f64(number) {
  const bytes = Buffer.alloc(8);
  bytes.writeDoubleBE(number);
  return bytes;
}

const sizedBy = (encodeLength) => (bytes) => join(encodeLength(Buffer.byteLength(bytes)), bytes);
export const sized8 = sizedBy(u8);
export const sized = sizedBy(u16);
export const sized32 = sizedBy(u32);

export const filled = (bytes, size) => join(bytes, Buffer.alloc(size - bytes.length));
export const padded = (bytes, room) => filled(sized(bytes), room + 2);

/** Reads the layouts that are not TLV, and throws if the bytes run out. */
export class Reader {
  constructor(bytes) {
    this.rest = Buffer.from(bytes);
  }

  take(size) {
    if (size > this.rest.length) throw new Error("a message is cut short");
    const taken = this.rest.subarray(0, size);
    this.rest = this.rest.subarray(size);
    return taken;
  }

  number(size) {
    return this.take(size).readUIntBE(0, size);
  }

  sized(lengthSize = 2) {
    return this.take(this.number(lengthSize));
  }

  /** Reads the letter and the version with which a format begins. */
  expect(letter, version) {
    if (!this.take(2).equals(join(letter, [version]))) {
      throw new Error(`a message is not in format ${letter}, version ${version}`);
    }
    return this;
  }
}
