// Building elements. Strings only ever become text nodes or attribute values, so users' text stays text.

function build(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (value !== false && value != null) node.setAttribute(name, value === true ? "" : value);
  }
  node.append(...withoutBlanks(children));
  return node;
}

function withoutBlanks(children) {
  return children.flat(Infinity).filter((child) => child != null && child !== false && child !== "");
}

export function html(tag, attributes = {}, ...children) {
  return build(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes = {}, ...children) {
  return build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** Make `children` the content of `parent`, touching only what differs, so that focus and scrolling outlive a refresh. */
export function fill(parent, ...children) {
  const fresh = withoutBlanks(children).map((child) => (child instanceof Node ? child : new Text(child)));
  const shown = [...parent.childNodes];
  for (const extra of shown.slice(fresh.length)) extra.remove();
  fresh.forEach((node, index) => {
    const old = shown[index];
    if (old === node) return;
    if (old instanceof HTMLDetailsElement && node instanceof HTMLDetailsElement) node.open = old.open;
    if (!old) parent.append(node);
    else if (old.isEqualNode(node)) return;
    else if (old instanceof Element && old.cloneNode().isEqualNode(node.cloneNode())) fill(old, ...node.childNodes);
    else old.replaceWith(node);
  });
}

/** A button. `fill` keeps a button whose attributes are unchanged, so `key` must name what it acts on. */
export function button(label, onclick, { key = "", ...attributes } = {}) {
  return html("button", { type: "button", "data-key": `${label} ${key}`, onclick, ...attributes }, label);
}
