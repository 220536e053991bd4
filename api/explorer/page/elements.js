// Making the page's elements. Whatever comes from a model enters the page as text, and never as markup.

export const byId = (id) => document.getElementById(id);

/** An element with these properties. Children that are strings become text. */
export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** It leaves equal text alone, so that a selection in it survives and a screen reader does not repeat it. */
export function setText(target, text) {
  if (target.textContent !== text) target.textContent = text;
}

/** Show a message, or hide its place if there is none. */
export function showMessage(target, message) {
  setText(target, message ? sentence(message) : "");
  target.hidden = !message;
}

export function fillList(list, texts) {
  list.replaceChildren(...texts.map((text) => element("li", {}, sentence(text))));
}

/** Each option is [value, label]. The choice stays if it is still among them. */
export function fillSelect(select, options, fallback) {
  const before = select.value;
  select.replaceChildren(...options.map(([value, label]) => element("option", { value }, label)));
  select.value = options.some(([value]) => value === before) ? before : fallback;
}

export function fillTable(table, heading, rows) {
  const row = (tag, cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));
  const body = element("tbody", {}, ...rows.map((cells) => row("td", cells)));
  table.replaceChildren(element("thead", {}, row("th", heading)), body);
}

/** Mottle's messages have no full stop at their end. */
export const sentence = (text) => (/[.?…]$/.test(text) ? text : `${text}.`);

/** The server's own address for a path. Every request needs the token. */
export function address(path, query = {}) {
  const token = new URLSearchParams(location.search).get("token");
  return `${path}?${new URLSearchParams({ token, ...query })}`;
}
