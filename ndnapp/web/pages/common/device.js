// What the parts of the staff's pages share.
import { recall } from "./memory.js";
import { ask, askUnchecked } from "./node.js";
import { tellOf } from "./notices.js";

/** @param {string} route @param {object} [fields] */
const askAboutIncident = (route, fields) =>
  askUnchecked(route, { incident: device.current ?? recall("incident"), ...fields });

/** @param {string} route @param {object} [fields] */
async function act(route, fields) {
  const result = await askAboutIncident(route, fields);
  tellOf(result);
  device.refresh();
  return result;
}

/** @type {Page.Device} */
export const device = {
  current: null, state: null, fix: null, isCutOff: false,
  refresh() {}, show() {}, ask: askAboutIncident, act,
};

/**
 * As `device.act`, for an action that asks or waits first: it stays with the incident on the screen now.
 * @returns {Page.Device["act"]}
 */
export function actingHere() {
  const incident = device.current;
  return (/** @type {string} */ route, fields = {}) => act(route, { incident, ...fields });
}

/** @param {string} text @returns {Promise<Api.LatLon>} */
export async function locate(text) {
  const { lat, lon } = await ask("locate", { text });
  return [lat, lon];
}
