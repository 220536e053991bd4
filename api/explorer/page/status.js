// What is said about the run: its verdict, its warnings and notes, and why it has stopped.

import { latest, on } from "./connection.js";
import { byId, fillList, setText, showMessage } from "./elements.js";
import { formatted } from "./numbers.js";

const MEASURES = ["wavenumber", "amplitude", "period", "speed"];

function showVerdict({ pattern, since, t }) {
  if (!pattern) {
    setText(byId("verdict"), "no verdict yet");
    setText(byId("measures"), t === null ? "It needs a few frames since the last change." : "");
    return;
  }
  // Without a pattern in space, the amplitude of a run that has not settled is only that of its last few frames.
  const measures = pattern.kind === "not yet settled" && !pattern.wavenumber ? [] : MEASURES;
  const known = measures.filter((name) => pattern[name]).map((name) => `${name} ${formatted(pattern[name])}`);
  const of = known.length && pattern.field ? [`in ${pattern.field}`] : [];
  const when = `at t = ${formatted(t, 6)}${since ? `, from frames since ${formatted(since, 6)}` : ""}`;
  setText(byId("verdict"), pattern.shape ? `${pattern.kind}: ${pattern.shape}` : pattern.kind);
  setText(byId("measures"), [...known, ...of, when].join(" · "));
}

function showNotes() {
  const notes = [...(latest.measures?.notes ?? []), ...(latest.remarks?.notes ?? [])];
  byId("note-list").hidden = !notes.length;
  setText(byId("note-list").querySelector("summary"), notes.length === 1 ? "1 note" : `${notes.length} notes`);
  fillList(byId("notes"), notes);
}

on("measures", (measures) => {
  showVerdict(measures);
  showNotes();
});
on("remarks", ({ warnings }) => {
  fillList(
    byId("warnings"),
    warnings.map((warning) => `Warning: ${warning}`),
  );
  showNotes();
});
on("picture", ({ reason }) => showMessage(byId("trouble"), reason && `Paused: ${reason}`));
for (const type of ["trouble", "refused"]) on(type, ({ message }) => showMessage(byId("trouble"), message));
on("outcome", ({ refusal }) => showMessage(byId("refusal"), refusal));
on("model", ({ name, description }) => {
  document.title = `${name} · Mottle`;
  setText(byId("name"), name);
  setText(byId("description"), description ?? "");
  byId("description").title = description ?? "";
});
