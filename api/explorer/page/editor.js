// The model's text, and its typeset equations.

import { latest, on, send } from "./connection.js";
import { byId, element, setText, showMessage } from "./elements.js";
import { formula } from "./mathml.js";

const text = byId("text");
/** While the user has edits that are not in force, sliders leave the text alone. */
let isEdited = false;
let applied = null;
let valuesBefore = {};

function markEdited(edited) {
  isEdited = edited;
  byId("revert").disabled = !edited;
  setText(byId("text-state"), edited ? "Not applied yet" : "");
}

function showTextInForce() {
  valuesBefore = latest.values.values;
  if (text.value !== latest.values.text) text.value = latest.values.text;
}

function apply() {
  applied = text.value;
  send({ type: "text", text: applied, values_before: valuesBefore });
}

text.oninput = () => markEdited(true);
text.onkeydown = (event) => {
  if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) apply();
};
byId("apply").onclick = apply;
byId("revert").onclick = () => {
  markEdited(false);
  showMessage(byId("text-error"), null);
  showTextInForce();
};
markEdited(false);

on("values", () => isEdited || showTextInForce());
on("text outcome", ({ refusal }) => {
  showMessage(byId("text-error"), refusal);
  if (refusal) setText(byId("text-state"), "The last good model runs on");
  else if (text.value === applied) markEdited(false);
});
on("model", ({ paragraphs, citation }) => {
  const part = ({ mathml, text: words }) => (mathml ? formula(mathml) : words);
  const source = citation ? [element("p", { className: "quiet" }, `Source: ${citation}`)] : [];
  byId("equations").replaceChildren(...paragraphs.map((parts) => element("p", {}, ...parts.map(part))), ...source);
});
