// The page's link to its session. The other modules listen to messages by their type, and send commands.

import { address } from "./elements.js";

/** The milliseconds before a lost connection is tried again. */
const RETRY_DELAY = 2000;

const listeners = new Map();
const model = new URLSearchParams(location.search).get("model") ?? "";
let socket;
let serial = 0;
let waitingPictures = [];

/** The newest message of each type. */
export const latest = {};

export function on(type, listener) {
  listeners.set(type, [...(listeners.get(type) ?? []), listener]);
}

export function publish(message) {
  latest[message.type] = message;
  for (const listener of listeners.get(message.type) ?? []) listener(message);
}

/** It returns the command's number, by which replies refer to it. */
export function send(command) {
  serial += 1;
  if (socket?.readyState === WebSocket.OPEN) socket.send(JSON.stringify({ ...command, serial }));
  return serial;
}

/** See workers/pictures.py for the layout. */
function decoded(buffer) {
  const length = new DataView(buffer).getUint32(0, true);
  const header = JSON.parse(new TextDecoder().decode(new Uint8Array(buffer, 4, length)));
  let offset = 4 + length;
  const next = (count) => {
    offset += 8 * count;
    return new Float64Array(buffer, offset - 8 * count, count);
  };
  const points = header.shape.reduce((product, count) => product * count, 1);
  const values = [];
  for (const field of header.fields) values[field] = next(points);
  // Rows are kept for long, so they are copied out of the picture.
  const rows = header.rows.map(([t, count]) => ({ t, values: header.fields.map(() => next(count).slice()) }));
  return { ...header, type: "picture", values, rows };
}

/** The server sends another picture for each that is confirmed. A hidden tab draws none, so its run rests. */
function drawPictures() {
  const pictures = waitingPictures;
  waitingPictures = [];
  for (const _ of pictures) socket.send(JSON.stringify({ type: "drawn" }));
  for (const picture of pictures) publish({ type: "rows", rows: picture.rows, isNew: picture.is_new_trace });
  if (pictures.length) publish(pictures.at(-1));
}

function receive({ data }) {
  if (typeof data !== "string") {
    if (waitingPictures.push(decoded(data)) === 1) requestAnimationFrame(drawPictures);
    return;
  }
  const message = JSON.parse(data);
  // Pictures of the last model would not fit the new one.
  if (message.type === "model") drawPictures();
  publish(message);
}

/** Session storage belongs to one tab, and outlasts a reload. A frame in a notebook may be denied it. */
function remembered(name) {
  try {
    if (name) sessionStorage.setItem(`session of ${model}`, name);
    return sessionStorage.getItem(`session of ${model}`) ?? "";
  } catch {
    return latest.session?.name ?? "";
  }
}

export function connect() {
  socket = new WebSocket(`ws://${location.host}${address("/socket", { model, session: remembered() })}`);
  socket.binaryType = "arraybuffer";
  socket.onmessage = receive;
  socket.onclose = () => {
    waitingPictures = [];
    if (latest.refused) return;
    publish({ type: "trouble", message: "The explorer does not answer. If it was ended, start it again" });
    setTimeout(connect, RETRY_DELAY);
  };
}

on("session", ({ name }) => remembered(name));
// A page that the browser keeps for its Back button must let its session go.
addEventListener("pagehide", () => socket.close());
