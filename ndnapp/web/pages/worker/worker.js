// The service worker. It keeps one whole release of a page and what it has fetched of the map.
// web/installing.py puts RELEASE before this, so a browser sees a new worker whenever a file has changed.
/* global RELEASE */

const worker = /** @type {Page.Worker} */ (/** @type {unknown} */ (self));
const MAP_WAIT_MS = 4000;
const keptPaths = new Set([...RELEASE.at_once, ...RELEASE.once_used]);

/** All or nothing, so a broken download leaves the last release in use. */
async function keepRelease() {
  const cache = await caches.open(RELEASE.version);
  await cache.addAll(RELEASE.at_once.map((path) => new Request(path, { cache: "no-cache" })));
  await worker.skipWaiting();
}

async function dropOtherReleases() {
  const others = (await caches.keys()).filter((version) => version !== RELEASE.version);
  await Promise.all(others.map((version) => caches.delete(version)));
  await worker.clients.claim();
}

/** The kept copy comes first, because at the edge of range a request hangs. @param {string} path */
async function keptOrFetched(path) {
  const cache = await caches.open(RELEASE.version).catch(() => null);
  const kept = await cache?.match(path, { ignoreVary: true });
  if (kept) return kept;
  const response = await fetch(path);
  if (response.ok) await cache?.put(path, response.clone()).catch(() => {});
  return response;
}

/** The node's comes first, because its map may be another. @param {string} path */
async function fetchedOrKept(path) {
  const cache = await caches.open(RELEASE.version).catch(() => null);
  const kept = await cache?.match(path, { ignoreVary: true });
  const response = await fetch(path, { signal: kept && AbortSignal.timeout(MAP_WAIT_MS) }).catch(() => null);
  try {
    if (response?.ok) await cache?.put(path, response.clone());
  } catch {
    if (kept) return kept; // The rest of the answer may have come too late.
  }
  return response ?? kept ?? Response.error();
}

worker.addEventListener("install", (event) => event.waitUntil(keepRelease()));
worker.addEventListener("activate", (event) => event.waitUntil(dropOtherReleases()));
worker.addEventListener("fetch", (event) => {
  const { origin, pathname } = new URL(event.request.url);
  if (event.request.method !== "GET" || origin !== location.origin) return;
  if (keptPaths.has(pathname)) event.respondWith(keptOrFetched(pathname));
  else if (pathname.startsWith("/tiles") || pathname === "/addresses.json")
    event.respondWith(fetchedOrKept(pathname));
});
