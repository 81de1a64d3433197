// The medical posts.
import { actingHere, locate } from "../common/device.js";
import { h, labelled, paint, table } from "../common/dom.js";
import { button, confirmed } from "../common/frame.js";
import { draftInput } from "../common/memory.js";
import { t } from "../common/words.js";
import { isMeant } from "../responder/position.js";
import { confirmingButton, editor } from "./controls.js";
import { unlistedPosts } from "./report.js";

/** @param {HTMLInputElement} field */
const capacityIn = (field) => (field.value ? Number(field.value) : null);

/** @param {Api.Post} post */
async function change({ name, lat, lon, capacity: before }) {
  const act = actingHere();
  const place = h("input", { required: true, value: `${lat.toFixed(6)}, ${lon.toFixed(6)}` });
  const capacity = h("input", { type: "number", min: "0", value: String(before ?? "") });
  if (!(await confirmed(name, t("Save"), labelled(t("Capacity"), capacity), labelled(t("Position"), place))))
    return;
  const at = await locate(place.value);
  if (await isMeant(at))
    await act("place_post", { name, at, capacity: capacityIn(capacity), unlimited: true });
}

/** @param {Api.Post} post */
function controls(post) {
  const { name } = post;
  const naming = { "aria-label": `${t("Change")}: ${name}`, "data-key": name };
  const question = t("Close the post {name}?", { name });
  const close = confirmingButton(question, t("Close"), (act) => act("close_post", { name }));
  return h(
    "div.row",
    button(t("Change"), () => change(post), "", naming),
    close,
  );
}

export function postsPart() {
  const list = h("div.stack");
  const name = draftInput("post");
  const place = draftInput("post at");
  const capacity = draftInput("capacity", { type: "number", min: "0", required: false });

  async function save() {
    const act = actingHere();
    const post = { name: name.value.trim(), capacity: capacityIn(capacity), is_new: true };
    const at = await locate(place.value);
    if (!(await isMeant(at))) return;
    await act("place_post", { ...post, at });
    for (const field of [name, place, capacity]) field.put("");
  }
  const form = editor(t("Place a post"), save, [
    h("div.pair", labelled(t("Name"), name), labelled(t("Capacity"), capacity)),
    labelled(t("Position (type it, or click the map)"), place),
  ]);

  /** @param {Api.Overview} overview @param {boolean} mayAct */
  function draw({ posts = [], at_unlisted_posts: unlisted }, mayAct) {
    form.hidden = !mayAct;
    paint(list, [posts, unlisted, mayAct], () => {
      const rows = [
        ...posts.map((post) => [post.name, post.present, post.capacity ?? "–", mayAct && controls(post)]),
        ...unlistedPosts(unlisted).map(([words, count]) => [words, h("span.pill.bad", count), "", ""]),
      ];
      return rows.length > 0 && table([t("Post"), t("Present"), t("Capacity"), ""], rows);
    });
  }
  return { list, editor: form, place, draw };
}
