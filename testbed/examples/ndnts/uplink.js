// The connection to the forwarder, and one request to the nearest node over it.
import { randomBytes } from "node:crypto";
import { consume } from "@ndn/endpoint";
import { TcpTransport, UnixTransport } from "@ndn/node-transport";
import { Component, Interest, Name, TT } from "@ndn/packet";

// Type 54 is a version component, so this is /Rendezvous/copss/v=3/orders.
const ORDERS = new Name("/Rendezvous/copss/54=%03/orders");

function connectorFor(address) {
  const [, path] = /^unix:\/\/(\/.+)$/.exec(address) ?? [];
  if (path) return () => UnixTransport.createFace({}, path);
  // An IPv6 address is in brackets, which are no part of the host.
  const [, host, port] = /^tcp:\/\/\[?([^/\]]+)\]?:(\d+)$/.exec(address) ?? [];
  if (host && port <= 65535) return () => TcpTransport.createFace({}, host, Number(port));
  throw new Error(`NDN_CLIENT_TRANSPORT must be unix:///path or tcp://host:port, not "${address}"`);
}

export class Uplink {
  #connect;
  #face;

  constructor(address) {
    this.#connect = connectorFor(address);
  }

  /** Sends a declaration under a new name, and returns the content of the response. */
  async request(parameters, lifetime) {
    if (!this.#face) this.#face = await this.#open();
    const name = ORDERS.append(new Component(TT.GenericNameComponent, randomBytes(12)));
    const interest = new Interest(name, Interest.Lifetime(lifetime), parameters);
    await interest.updateParamsDigest();
    try {
      return (await consume(interest)).content;
    } catch (cause) {
      // NDNts ignores a Nack, so that too ends here, when the lifetime is over.
      throw new Error("no node responds", { cause });
    }
  }

  async #open() {
    const face = await this.#connect().catch((cause) => {
      throw new Error(`the forwarder cannot be reached (${cause.message || cause.code})`, { cause });
    });
    // NDNts would reconnect by itself, but with pauses that grow to a minute.
    face.addEventListener("down", () => {
      face.close();
      this.#face = undefined;
    });
    return face;
  }
}
