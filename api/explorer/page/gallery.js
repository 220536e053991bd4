// The gallery: a card for each model of the catalogue.

import { address, byId, element } from "./elements.js";

const { opened, models } = await (await fetch(address("/gallery.json"))).json();

function card({ name, description }) {
  const picture = element("img", { src: address(`/page/gallery/${name}.png`), alt: "" });
  const link = element("a", { href: address("/", { model: name }) }, picture, element("strong", {}, name), description);
  return element("li", {}, link);
}

function show() {
  const wanted = byId("search").value.toLowerCase();
  const found = models.filter((model) => Object.values(model).join(" ").toLowerCase().includes(wanted));
  const sections = [...new Set(found.map((model) => model.topic))].map((topic) => {
    const cards = found.filter((model) => model.topic === topic).map(card);
    return element("section", {}, element("h2", {}, topic), element("ul", { className: "cards" }, ...cards));
  });
  byId("models").replaceChildren(...(found.length ? sections : [element("h2", {}, "No model has these words")]));
}

if (opened) Object.assign(byId("opened"), { href: address("/"), textContent: `Back to ${opened}`, hidden: false });
byId("search").oninput = show;
show();
