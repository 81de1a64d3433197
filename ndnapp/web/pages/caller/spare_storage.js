// Where storage is refused, this stands in for it, so that a call and its drafts can cross a reload.
/** @type {Map<string, string>} */
const spare = new Map(history.state?.spare ?? []);
if (history.state?.spare) history.replaceState(null, "");

function isRefused() {
  try {
    localStorage.setItem("probe", "1");
    localStorage.removeItem("probe");
    return false;
  } catch {
    return true;
  }
}

/** Storage that is only full can still be read, and emptied. */
function whatIsLeft() {
  try {
    return localStorage;
  } catch {
    return null;
  }
}

if (isRefused()) {
  const real = whatIsLeft();
  const value = {
    getItem: (/** @type {string} */ key) => spare.get(key) ?? real?.getItem(key) ?? null,
    /** @param {string} key @param {string} text */
    setItem(key, text) {
      spare.set(key, text);
      if (!real) throw Error("Storage is refused.");
      real.setItem(key, text);
      spare.delete(key);
    },
    /** @param {string} key */
    removeItem(key) {
      spare.delete(key);
      real?.removeItem(key);
    },
  };
  Object.defineProperty(window, "localStorage", { value, configurable: true });
}

/** The tab's history outlives a reload, and no node is sent it. */
export function carryAcrossReload() {
  if (spare.size) history.replaceState({ spare: [...spare] }, "");
}
