// Building the page. Text only ever goes in as text nodes, so nobody's words can become markup.

/** @param {unknown} value @returns {value is Record<string, unknown>} */
const isPlainObject = (value) => value?.constructor === Object;

/**
 * An element from a tag and its classes, as in "p.note.bad". Any properties come before the children.
 * @template {string} Spec @param {Spec} spec
 * @param {Page.Properties<Page.Built<Spec>> | Page.Child} [first] @param {Page.Child[]} children
 */
export function h(spec, first, ...children) {
  const [tag, ...classes] = spec.split(".");
  const element = /** @type {Page.Built<Spec>} */ (document.createElement(tag));
  element.classList.add(...classes.filter(Boolean));
  if (!isPlainObject(first)) return fill(element, first, children);
  for (const [name, value] of Object.entries(first)) {
    if (name.includes("-") || name === "list") element.setAttribute(name, String(value));
    else Object.assign(element, { [name]: value });
  }
  return fill(element, children);
}

/** @param {Page.Child} child @returns {(Node | string)[]} */
function nodesOf(child) {
  if (Array.isArray(child)) return child.flatMap(nodesOf);
  if (!child && child !== 0) return [];
  return [typeof child === "number" ? String(child) : child];
}

/** @type {<Parent extends Element>(element: Parent, ...children: Page.Child[]) => Parent} */
export function fill(element, ...children) {
  element.replaceChildren(...nodesOf(children));
  return element;
}

/** @type {WeakMap<Element, string>} */
const painted = new WeakMap();

/**
 * Draws only when `data` has changed, so that a press in progress is not lost, and keeps the focus.
 * @param {Element} element @param {unknown} data @param {() => Page.Child} draw
 */
export function paint(element, data, draw) {
  const signature = JSON.stringify(data);
  if (painted.get(element) === signature) return false;
  painted.set(element, signature);
  const focused = document.activeElement;
  const focusedKey = element.contains(focused) && focused?.getAttribute("data-key");
  fill(element, draw());
  const successor = focusedKey && element.querySelector(`[data-key="${CSS.escape(focusedKey)}"]`);
  if (successor instanceof HTMLElement) successor.focus({ preventScroll: true });
  return true;
}

/** @type {WeakMap<Element, Map<unknown, { signature: string, element: Element }>>} */
const listed = new WeakMap();

/**
 * One child for each item. A child whose item has not changed is left alone, with its focus and any press in
 * progress, and is never reused for another item. Gives the children whose keys are new.
 * @template Item @param {HTMLElement} parent @param {Item[]} items @param {(item: Item) => unknown} keyOf
 * @param {(item: Item) => Element} draw
 */
export function keyed(parent, items, keyOf, draw) {
  const before = listed.get(parent) ?? new Map();
  const focused = parent.contains(document.activeElement) ? document.activeElement : null;
  const focusedKey = [...before].find(([, { element }]) => element.contains(focused))?.[0];
  const after = new Map(
    items.map((item) => {
      const kept = before.get(keyOf(item));
      const signature = JSON.stringify(item);
      return [keyOf(item), kept?.signature === signature ? kept : { signature, element: draw(item) }];
    }),
  );
  listed.set(parent, after);
  const wanted = [...after.values()].map(({ element }) => element);
  for (const child of [...parent.children]) if (!wanted.includes(child)) child.remove();
  for (const [at, element] of wanted.entries()) {
    if (parent.children[at] !== element) parent.insertBefore(element, parent.children[at] ?? null);
  }
  if (focused && document.activeElement !== focused) {
    const successor = after.get(focusedKey)?.element;
    const selector = `[data-key="${CSS.escape(focused.getAttribute("data-key") ?? "")}"]`;
    focusOn((successor?.matches(selector) ? successor : successor?.querySelector(selector)) ?? parent);
  }
  return [...after].filter(([key]) => !before.has(key)).map(([, { element }]) => element);
}

/** Also on what is no control. @param {HTMLElement} element */
export function focusOn(element) {
  if (element.tabIndex < 0) element.tabIndex = -1;
  element.focus({ preventScroll: true });
}

/** @param {string[]} headings @param {Page.Child[][]} rows */
export function table(headings, rows) {
  const headRow = h("tr", headings.map((heading) => h(heading ? "th" : "td", heading)));
  const bodyRows = rows.map(([title, ...cells]) =>
    h("tr", h("th", { scope: "row" }, title), cells.map((cell) => h("td", cell))),
  );
  return h("table", h("thead", headRow), h("tbody", bodyRows));
}

/** @param {string} text @param {HTMLElement} control */
export const labelled = (text, control) => h("label", text, control);
/** @param {string[]} values @param {(value: string) => string} [textOf] */
export const options = (values, textOf) => values.map((value) => h("option", { value }, textOf?.(value)));

/** The drawing context of a new canvas. @param {number} width @param {number} height */
export function newPen(width, height) {
  const pen = h("canvas", { width, height }).getContext("2d");
  if (!pen) throw Error("This browser cannot draw on a canvas.");
  return pen;
}

const SVG = "http://www.w3.org/2000/svg";
const ICON_TRAITS = { viewBox: "0 0 24 24", class: "icon", "aria-hidden": "true", "fill-rule": "evenodd" };
const ICONS = {
  fire: "M13 1c1 5 7 8 7 14a8 8 0 0 1-16 0c0-3 1.5-5 3-7 .3 2 1 3 2 3.5C9 7 10 3.5 13 1zm-1 12c-1.5 2-3 3-3 5a3 3 0 0 0 6 0c0-2-1.5-3-3-5z",
  ambulance:
    "M1 5h14v3h4l4 5v5h-2.1a3 3 0 0 1-5.8 0H8.9a3 3 0 0 1-5.8 0H1zm6 2.5V10H4.5v2H7v2.5h2V12h2.5v-2H9V7.5zm9 2.3V13h4.6L18 9.8z",
  arrow: "M12 1l8.5 21L12 17.5 3.5 22z",
  triage: "M9 2h6v7h7v6h-7v7H9v-7H2V9h7z",
  tag: "M2 2h10l10 10-10 10L2 12zm5 3a2 2 0 1 0 0 4 2 2 0 0 0 0-4z",
  chat: "M2 3h20v14H9l-7 5z",
  support: "M12 1l11.5 21H.5zm-1.2 8v7h2.4V9zm0 8.5V20h2.4v-2.5z",
};

/** @param {keyof typeof ICONS} name */
export function icon(name) {
  const svg = document.createElementNS(SVG, "svg");
  for (const [attribute, value] of Object.entries(ICON_TRAITS)) svg.setAttribute(attribute, value);
  const path = document.createElementNS(SVG, "path");
  path.setAttribute("d", ICONS[name]);
  return fill(svg, path);
}
