// Taking it home: three files, and the command that goes with each.

import { latest, on } from "./connection.js";
import { address, byId, element, setText, showMessage } from "./elements.js";

/** The milliseconds that the browser gets to save a file, before its memory is freed. */
const TIME_TO_SAVE = 60000;

async function save(kind) {
  const response = await fetch(address(`/download/${kind}`, { session: latest.session.name }));
  if (!response.ok) throw new Error(await response.text());
  const href = URL.createObjectURL(await response.blob());
  element("a", { href, download: latest.model.files[kind] }).click();
  setTimeout(() => URL.revokeObjectURL(href), TIME_TO_SAVE);
}

for (const section of byId("downloads").querySelectorAll("section")) {
  const { kind } = section.dataset;
  const [button, code] = [section.querySelector(".save"), section.querySelector("code")];
  const fail = (error) => showMessage(byId("download-error"), error.message);
  button.onclick = async () => {
    showMessage(byId("download-error"), null);
    button.disabled = true;
    await save(kind).catch(fail);
    button.disabled = false;
    button.focus();
  };
  section.querySelector(".copy").onclick = () => navigator.clipboard.writeText(code.textContent).catch(fail);
  on("model", ({ files }) => setText(button, `Save as .${files[kind].split(".").at(-1)}`));
  on("values", ({ commands }) => setText(code, commands[kind]));
}
