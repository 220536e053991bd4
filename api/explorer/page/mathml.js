// Formulas come as MathML. Each is rebuilt from known elements and attributes, so a model's names cannot add markup.

const NAMESPACE = "http://www.w3.org/1998/Math/MathML";
const ELEMENTS = new Set([
  ..."math mrow mi mn mo mtext mspace mstyle mfrac msqrt mroot".split(" "),
  ..."msub msup msubsup mover munder munderover mtable mtr mtd".split(" "),
]);
const ATTRIBUTES = new Set(
  "display displaystyle mathvariant stretchy fence form accent width lspace rspace".split(" "),
);

function rebuilt(node) {
  if (node.nodeType === Node.TEXT_NODE || !ELEMENTS.has(node.localName)) return node.textContent;
  const copy = document.createElementNS(NAMESPACE, node.localName);
  for (const { name, value } of node.attributes) {
    if (ATTRIBUTES.has(name)) copy.setAttribute(name, value);
  }
  copy.append(...[...node.childNodes].map(rebuilt));
  return copy;
}

/** A document that DOMParser makes runs no script and loads nothing. */
export const formula = (markup) => rebuilt(new DOMParser().parseFromString(markup, "text/html").body.firstChild);
