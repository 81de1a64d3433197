// Photos, voice notes and the alert.
import { h, newPen } from "./dom.js";
import { button, complain, guarded } from "./frame.js";
import { t } from "./words.js";

const LONGEST_NOTE_MS = 120_000;

/** @param {Api.Base64} text */
export const fromBase64 = (text) => Uint8Array.from(atob(text), (character) => character.charCodeAt(0));

/** @param {Blob} blob @returns {Promise<Api.Base64>} */
export const toBase64 = (blob) =>
  new Promise((resolve, reject) => {
    const reader = new FileReader();
    reader.onload = () => {
      const url = String(reader.result);
      resolve(url.slice(url.lastIndexOf(",") + 1));
    };
    reader.onerror = () => reject(reader.error);
    reader.readAsDataURL(blob);
  });

/**
 * An iPhone's own format, which only its browser reads. The decoder is large, so it comes when needed.
 * @param {Blob} file
 */
async function fromHeic(file) {
  const bytes = new Uint8Array(await file.arrayBuffer());
  if (new TextDecoder().decode(bytes.slice(4, 8)) !== "ftyp") throw Error("not HEIC");
  const { libheif } = await import("../vendor/heif.js");
  const [image] = new (await libheif()).HeifDecoder().decode(bytes);
  const blank = new ImageData(image.get_width(), image.get_height());
  return createImageBitmap(await new Promise((resolve) => image.display(blank, resolve)));
}

/** Smaller, for slow links, and without the metadata that can hold a place. @param {Blob} file */
export async function shrunk(file, longestSide = 1600) {
  const picture = await createImageBitmap(file)
    .catch(() => fromHeic(file))
    .catch(() => Promise.reject(Error(t("That is not a photo."))));
  const scale = Math.min(1, longestSide / Math.max(picture.width, picture.height));
  const width = Math.ceil(picture.width * scale);
  const height = Math.ceil(picture.height * scale);
  const pen = newPen(width, height);
  pen.fillStyle = "#fff";
  pen.fillRect(0, 0, width, height);
  pen.drawImage(picture, 0, 0, width, height);
  const jpeg = await new Promise((resolve) => pen.canvas.toBlob(resolve, "image/jpeg", 0.8));
  return toBase64(jpeg);
}

// A file input needs no secure context, unlike a live camera.
/** @param {string} text @param {string} accept @param {(file: Blob) => unknown} use */
export function fileButton(text, accept, use, classes = "") {
  const input = h("input", { type: "file", accept, hidden: true });
  input.onchange = guarded(async () => {
    const file = input.files?.[0];
    input.value = "";
    if (file) await use(file);
  });
  return [button(text, () => input.click(), classes), input];
}

/** @param {(file: Blob) => unknown} send */
export const photoButton = (send) => fileButton(t("Send a photo"), "image/*,.heic,.heif", send);

/** @param {() => (sound: Blob) => Promise<unknown>} sender It is asked when the recording begins. */
export function voiceButton(sender) {
  if (!navigator.mediaDevices || !window.MediaRecorder) {
    return fileButton(t("Voice note"), "audio/*", (file) => sender()(file));
  }
  /** @type {MediaRecorder | undefined} */
  let latest;
  const control = button(t("Voice note"), async () => {
    if (latest?.state === "recording") return latest.stop();
    const send = sender();
    const stream = await navigator.mediaDevices.getUserMedia({ audio: true });
    const recorder = new MediaRecorder(stream);
    latest = recorder;
    const timer = setTimeout(() => recorder.stop(), LONGEST_NOTE_MS);
    recorder.ondataavailable = ({ data }) => {
      clearTimeout(timer);
      for (const track of stream.getTracks()) track.stop();
      control.textContent = t("Voice note");
      control.className = "";
      send(data).catch(complain);
    };
    recorder.start();
    control.textContent = t("Stop and send");
    control.className = "danger";
  });
  return control;
}

/** @type {Map<string | number, HTMLElement>} */
const attachments = new Map();

/**
 * An image or a player, fetched once, so that a redraw does not stop it.
 * @param {string | number} key @param {string} media @param {() => Promise<Api.File>} fetchData
 */
export function attachment(key, media, fetchData) {
  if (attachments.has(key)) return attachments.get(key);
  const element = media === "audio" ? h("audio", { controls: true }) : h("img", { alt: t("Photo") });
  attachments.set(key, element);
  async function load() {
    const fetched = await fetchData().catch(() => null);
    if (fetched) element.src = URL.createObjectURL(new Blob([fromBase64(fetched.data)]));
    else if (element.isConnected) setTimeout(load, 3000);
    else attachments.delete(key);
  }
  load();
  return element;
}

/** @type {AudioContext} */
let speaker;

/** A browser stays silent until the page has been touched. */
export function canSound() {
  speaker ??= new AudioContext();
  return speaker.state === "running";
}

function wakeSpeaker() {
  // Otherwise an iPhone's silent switch mutes the tone.
  if ("audioSession" in navigator) Object.assign(Object(navigator.audioSession), { type: "playback" });
  if (!canSound()) speaker.resume();
}
// A finger counts only once it is lifted.
for (const type of ["pointerup", "touchend", "click", "keydown"]) addEventListener(type, wakeSpeaker, true);

export function ring() {
  if (navigator.userActivation?.hasBeenActive) navigator.vibrate?.([250, 100, 250]);
  if (!canSound()) return;
  for (const [index, frequency] of [880, 660, 880].entries()) {
    const tone = new OscillatorNode(speaker, { frequency, type: "triangle" });
    tone.connect(new GainNode(speaker, { gain: 0.3 })).connect(speaker.destination);
    const startsAt = speaker.currentTime + index * 0.18;
    tone.start(startsAt);
    tone.stop(startsAt + 0.15);
  }
}

/** @param {string} name @param {BlobPart} content */
export function download(name, content) {
  const href = URL.createObjectURL(new Blob([content]));
  h("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
