// Play, pause, step, reset and speed, with their keys.

import { latest, on, send } from "./connection.js";
import { byId, setText, showMessage } from "./elements.js";
import { exactly, formatted, parsed } from "./numbers.js";

const KEYS = { " ": "play", s: "step", r: "reset", n: "noise" };
/** The milliseconds between two updates of the pace, which could else not be read. */
const PACE_INTERVAL = 500;

let isPlaying = true;
/** Until the run has heeded this command, the controls show what the user has asked for. */
let lastCommand = 0;
let paceShownAt = 0;

function command(message) {
  lastCommand = send(message);
}

function showPlaying(playing) {
  isPlaying = playing;
  setText(byId("play"), playing ? "Pause" : "Play");
}

byId("play").onclick = () => {
  command({ type: isPlaying ? "pause" : "play" });
  showPlaying(!isPlaying);
};
for (const type of ["step", "reset", "noise"]) byId(type).onclick = () => command({ type });
byId("speed").oninput = () => command({ type: "speed", factor: 10 ** byId("speed").valueAsNumber });

byId("pause-at").onchange = ({ target }) => {
  const t = target.value.trim() ? parsed(target.value) : null;
  target.ariaInvalid = String(Number.isNaN(t));
  const hasPassed = t !== null && t < latest.picture?.t;
  showMessage(
    byId("refusal"),
    hasPassed ? `t = ${exactly(t)} has passed, so the run pauses there only after Reset` : null,
  );
  command({ type: "pause at", t: Number.isNaN(t) ? null : t });
};

addEventListener("keydown", (event) => {
  const id = KEYS[event.key.toLowerCase()];
  const usesKey = event.key === " " ? "button, summary, input[type=radio], " : "";
  if (!id || event.ctrlKey || event.metaKey || event.altKey) return;
  if (event.target.matches(`${usesKey}textarea, select, input.number`)) return;
  event.preventDefault();
  byId(id).click();
});

on("session", () => (lastCommand = 0));
on("picture", (picture) => {
  setText(byId("time"), `t = ${formatted(picture.t, picture.is_playing ? 4 + (picture.t >= 1e4) * 2 : 7)}`);
  if (!picture.pace || performance.now() > paceShownAt + PACE_INTERVAL) {
    setText(byId("pace"), picture.pace ? `${formatted(picture.pace, 2)} a second` : "");
    paceShownAt = performance.now();
  }
  if (picture.heeded < lastCommand) return;
  showPlaying(picture.is_playing);
  byId("speed").value = Math.log10(picture.speed);
  byId("speed").ariaValueText = `${formatted(picture.speed, 2)} times the usual`;
  const box = byId("pause-at");
  if (document.activeElement !== box && box.ariaInvalid !== "true")
    box.value = picture.pause_at === null ? "" : exactly(picture.pause_at);
});
