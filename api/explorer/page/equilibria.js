// The uniform equilibria. The user can choose the one that the theory is about.

import { latest, on, send } from "./connection.js";
import { byId, element, fillTable } from "./elements.js";
import { formatted } from "./numbers.js";
import { hasResult, showState } from "./panel.js";

/** Two states are the same if they agree to this share. */
const SAME = 1e-6;

const panel = byId("equilibria");

function isInUse(state) {
  const used = latest.dispersion?.state ?? {};
  return Object.entries(state).every(([name, value]) => Math.abs(value - used[name]) <= SAME * Math.abs(value));
}

function rowFor({ state, kind }, index) {
  const ariaLabel = `Use equilibrium ${index + 1} for the theory`;
  const choice = element("input", { type: "radio", name: "equilibrium", ariaLabel, title: ariaLabel });
  choice.onchange = () => send({ type: "equilibrium", state });
  return [choice, ...Object.values(state).map((value) => formatted(value, 6)), kind];
}

function markChoice() {
  if (!hasResult(latest.equilibria) || latest.dispersion?.is_stale) return;
  panel
    .querySelectorAll("input")
    .forEach((choice, i) => (choice.checked = isInUse(latest.equilibria.equilibria[i].state)));
}

on("equilibria", (found) => {
  if (!showState(panel, found) || (found.is_stale && panel.contains(document.activeElement))) return;
  const focused = [...panel.querySelectorAll("input")].indexOf(document.activeElement);
  const names = Object.keys(found.equilibria[0]?.state ?? {});
  fillTable(
    panel.querySelector("table"),
    names.length ? ["theory", ...names, "kind"] : [],
    found.equilibria.map(rowFor),
  );
  panel.querySelectorAll("input")[focused]?.focus();
  markChoice();
});
on("dispersion", markChoice);
