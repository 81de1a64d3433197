// The place that the caller has given: its fields, the point that was picked, and how long it holds.
import { draftInput, recall, remember } from "../common/memory.js";
import { readTyped } from "./reading.js";

const LASTS_MS = 30 * 60_000;
const LONGEST_ADDRESS = 80;
const LONGEST_FLOOR = 20;

/** @param {() => void} onChange */
export function givenPlace(onChange) {
  const fields = {
    place: draftInput("place", { required: false, placeholder: "34.49, 135.31" }),
    address: draftInput("address", { required: false, maxLength: LONGEST_ADDRESS }),
    floor: draftInput("floor", { required: false, maxLength: LONGEST_FLOOR }),
  };
  /** @type {Placing.Prefix} */
  let prefix = "";

  /** @returns {Placing.Given} */
  const current = () => ({
    typed: fields.place.value.trim(),
    address: fields.address.value.trim(),
    floor: fields.floor.value.trim(),
    chosen: recall(`${prefix}place chosen`),
    at: recall(`${prefix}place given`, 0),
  });

  function renew() {
    remember(`${prefix}place given`, Date.now());
    remember(`${prefix}place set aside`, null);
  }

  /** Whatever is not named is emptied. @param {Partial<Placing.Given>} given */
  function put({ typed = "", address = "", floor = "", chosen = null }) {
    fields.place.put(typed);
    fields.address.put(address);
    fields.floor.put(floor);
    remember(`${prefix}place chosen`, chosen);
    renew();
  }

  for (const field of Object.values(fields)) {
    field.addEventListener("input", () => {
      // New words for the place may name another than the one that was picked.
      if (field === fields.place) remember(`${prefix}place chosen`, null);
      renew();
      onChange();
    });
  }

  return {
    fields,
    current,
    /** @param {Partial<Placing.Given>} given */
    replace(given) {
      put(given);
      onChange();
    },
    aside: () => recall(`${prefix}place set aside`),
    /** A place given hours ago must not outvote the phone's own fix. It is kept, to be asked about. */
    setAsideIfOld() {
      const given = current();
      if (Math.abs(Date.now() - given.at) <= LASTS_MS || !(given.typed || given.address || given.floor))
        return;
      put({});
      remember(`${prefix}place set aside`, given);
    },
    /** @param {Placing.Prefix} newPrefix */
    keepAs(newPrefix) {
      prefix = newPrefix;
      for (const [key, field] of Object.entries(fields)) field.keepAs(prefix + key);
    },
  };
}

/** A picked point goes when its address is changed. @param {Placing.Given} given */
export const isPicked = ({ address, chosen }) =>
  Boolean(
    chosen && address.startsWith(chosen.address) && /^($|[,、])/.test(address.slice(chosen.address.length)),
  );

/** @param {Placing.Given} given @returns {Placing.Reading | null} */
export function pointOf(given) {
  if (given.chosen && isPicked(given)) return { place: given.chosen.place };
  return readTyped(given.typed) ?? (given.typed ? null : readTyped(given.address));
}
