// Supplies the features that NDNts uses and Node 18 lacks. On a later release of Node it does nothing.
import { webcrypto } from "node:crypto";

globalThis.crypto ??= webcrypto;

globalThis.CustomEvent ??= class extends Event {
  constructor(type, options) {
    super(type, options);
    this.detail = options?.detail;
  }
};

if (!Array.prototype.toSpliced) {
  Object.defineProperty(Array.prototype, "toSpliced", {
    value(...spliceArguments) {
      const copy = [...this];
      copy.splice(...spliceArguments);
      return copy;
    },
  });
}
