// What the panels of theory share: each shows a result, or why there is none, and is dimmed while that is out of date.

import { fillList, sentence, setText } from "./elements.js";
import { formatted } from "./numbers.js";

/** It returns whether there is a result to draw. */
export function showState(panel, { refusal, is_empty, is_stale, warnings = [], notes = [], conserved = [] }) {
  panel.classList.toggle("inapplicable", Boolean(refusal));
  panel.classList.toggle("empty", Boolean(is_empty));
  panel.classList.toggle("stale", Boolean(is_stale));
  panel.ariaBusy = String(Boolean(is_stale));
  setText(panel.querySelector(".reason"), refusal ? sentence(refusal) : "");
  fillList(
    panel.querySelector(".warnings"),
    warnings.map((warning) => `Warning: ${warning}`),
  );
  const totals = conserved.map(({ total, value }) => `With ${total} = ${formatted(value, 6)}, which is conserved`);
  fillList(panel.querySelector(".notes"), [...totals, ...notes.map((note) => `Note: ${note}`)]);
  return !refusal && !is_empty;
}

export const hasResult = (message) => Boolean(message) && !message.refusal && !message.is_empty;
