// The board: each of the town's sites, and the links between them on the map.
import { h, keyed, paint } from "../common/dom.js";
import { frame, keepFresh, setWho } from "../common/frame.js";
import { COLOURS, fit, mark, newMap, overlay, point } from "../common/map.js";
import { askUnchecked } from "../common/node.js";
import { dotted, language, t } from "../common/words.js";
import { problemWords } from "./problems.js";

/** @type {Record<string, string>} */
const WAYS = { network: t("Cable or Wi-Fi"), radio: t("Radio"), routers: t("NDN routers") };
const list = h("ul.staff.stack");
const linkList = h("ul.list");
const note = h("p");
const mapElement = h("div.map");
const panel = h("section.panel.stack", { tabIndex: 0 }, note, list, h("h2", t("Links")), linkList);
frame(t("Sites"), h("main.desk", panel, h("div.field", mapElement)));
const map = newMap(mapElement);

/** @param {number | null | undefined} seconds */
const when = (seconds) =>
  seconds
    ? new Date(seconds * 1000).toLocaleString(language, { dateStyle: "medium", timeStyle: "short" })
    : null;
/** @param {number | null | undefined} seconds */
const day = (seconds) =>
  seconds ? new Date(seconds * 1000).toLocaleDateString(language, { dateStyle: "medium" }) : null;

/** @param {Desk.SiteView} site */
function lookOf({ up, problems }) {
  if (up === null) return { words: t("Not known here"), tone: "", colour: COLOURS.grey, sign: "?" };
  if (!up) return { words: t("Cut off"), tone: "bad", colour: COLOURS.red, sign: "×" };
  if (problems.length) return { words: t("Needs attention"), tone: "bad", colour: COLOURS.yellow, sign: "!" };
  return { words: t("Working"), tone: "good", colour: COLOURS.green, sign: "✓" };
}

/** @param {Desk.SiteView} site */
function factsOf(site) {
  const { queue, disk, certificates, last_test_call: call, clock_offset_s: offset } = site;
  const values = { office: call?.office ?? "", seconds: (call?.round_trip_s ?? 0).toFixed(1) };
  const answered = call?.answered ? t("{office} answered in {seconds} s", values) : t("No answer");
  return [
    [t("Last heard"), dotted(site.up ? t("Now") : when(site.last_heard_at), WAYS[site.link ?? ""])],
    [t("Last report"), when(site.reported_at)],
    [t("Last test call"), call && dotted(when(call.at), answered)],
    [
      t("Waiting to be sent"),
      queue && t("{count} held, {bytes} bytes queued", { count: queue.parcels, bytes: queue.bytes }),
    ],
    [t("Free disk"), disk && `${disk.free_mb.toLocaleString(language)} MB`],
    [t("Clock is off by"), offset !== null && `${offset} s`],
    [t("Version"), site.release],
    [t("Certificates end"), day(certificates?.keys_expire_at)],
    [t("The pages' certificate ends"), day(certificates?.pages_expire_at)],
    [t("Last backup"), when(site.last_backup_at)],
  ].filter(([, value]) => value);
}

/** @param {Desk.SiteView} site */
const viewOf = (site) => ({
  name: site.name,
  look: lookOf(site),
  problems: site.problems.map((each) => ({ words: problemWords(each), detail: each.detail })),
  facts: factsOf(site),
});

/** @param {ReturnType<typeof viewOf>} view */
const siteCard = ({ name, look, problems, facts }) =>
  h("li.card.stack", [
    h("div.row.ends", h("h2.words", name), h(`span.pill.${look.tone}`, look.words)),
    problems.map(({ words, detail }) => h("p.note.bad", { title: detail }, words)),
    h(
      "table",
      h(
        "tbody",
        facts.map(([title, value]) => h("tr", h("th", { scope: "row" }, title), h("td", value))),
      ),
    ),
  ]);

/** @typedef {Api.Place & { name: string, look: ReturnType<typeof lookOf> }} Placed */
const drawMap = overlay(map, (/** @type {Placed[]} */ placed, /** @type {Desk.LinkView[]} */ links) => [
  ...links.map(({ sites, up }) => {
    const ends = placed.filter(({ name }) => sites.includes(name)).map((each) => point(map, each));
    const style = { color: up ? COLOURS.green : COLOURS.red, dashArray: up ? "" : "8 8", interactive: false };
    return ends.length === 2 ? L.polyline(ends, style) : null;
  }),
  ...placed.map((each) =>
    mark(map, each, { colour: each.look.colour, text: each.look.sign, radius: 12, name: each.name }),
  ),
]);
let fitted = 0;

/** @param {Desk.Board} board */
function draw({ sites, links, seen_from: viewer }) {
  setWho(viewer);
  keyed(list, sites.map(viewOf), ({ name }) => name, siteCard);
  paint(linkList, links, () =>
    links.map((link) => {
      const pill = link.up ? h("span.pill.good", t("Working")) : h("span.pill.bad", t("Cut off"));
      return h("li.row.ends", h("span.words", dotted(link.sites.join(" – "), WAYS[link.kind])), pill);
    }),
  );
  const placed = sites.flatMap((site) => {
    const { name, lat, lon } = site;
    return lat === null || lon === null ? [] : [{ name, lat, lon, look: lookOf(site) }];
  });
  drawMap(placed, links);
  if (placed.length > fitted) fit(map, L.latLngBounds(placed.map((each) => point(map, each))), 15);
  fitted = placed.length;
}

keepFresh(async () => {
  /** @type {Desk.Sites} */
  const { board } = await askUnchecked("sites");
  note.textContent = board ? "" : t("The town's own program does not answer, so this may be out of date.");
  if (board) draw(board);
}, 1000);
