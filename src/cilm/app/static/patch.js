// Brings the page up to date with the HTML that the server sends, changing only what differs. Replacing it whole would
// lose the keyboard's place, half-typed text, open folds and the report's frame.

const CONTROLS = "input, select, textarea";
let beingEdited = null;
document.addEventListener("input", (event) => (beingEdited = event.target));
document.addEventListener("focusout", () => (beingEdited = null));

export function patch(region, html) {
  const wanted = document.createElement("template");
  wanted.innerHTML = html;
  const aroundFocus = [];
  for (let element = document.activeElement; region.contains(element); element = element.parentElement) {
    aroundFocus.push(element);
  }
  patchChildren(region, wanted.content);
  // A button that has done its job may be gone. The keyboard then carries on from where it stood.
  if (aroundFocus.length && !aroundFocus[0].isConnected) {
    focusOn(aroundFocus.find((element) => element.isConnected), { preventScroll: true });
  }
}

export function focusOn(element, options) {
  if (!element.matches(`${CONTROLS}, button, a, summary`)) element.tabIndex = -1;
  element.focus(options);
}

// Children with ids are matched by id, and the others by their order.
function patchChildren(parent, wanted) {
  const wantedIds = new Set([...wanted.children].map((child) => child.id));
  const byId = new Map();
  for (const child of [...parent.children].filter((each) => each.id)) {
    if (wantedIds.has(child.id)) byId.set(child.id, child);
    else child.remove();
  }
  let next = parent.firstChild;
  for (const node of [...wanted.childNodes]) {
    const old = node.id ? byId.get(node.id) : next?.id ? null : next;
    if (old?.nodeName !== node.nodeName) {
      parent.insertBefore(node, next);
      continue;
    }
    while (next !== old && !next.id) next = removeAndGoOn(next);
    if (next === old) next = next.nextSibling;
    else parent.insertBefore(old, next);
    patchNode(old, node);
  }
  while (next) next = removeAndGoOn(next);
}

function removeAndGoOn(node) {
  const following = node.nextSibling;
  node.remove();
  return following;
}

function patchNode(old, node) {
  if (old.nodeType !== Node.ELEMENT_NODE) {
    if (old.nodeValue !== node.nodeValue) old.nodeValue = node.nodeValue;
    return;
  }
  if (old.isEqualNode(node)) return;
  // The server can open a fold, as it does for a fault inside it. Only the user closes one.
  if (node.hasAttribute("data-open") && !old.hasAttribute("data-open")) old.open = true;
  if (!old.matches(CONTROLS)) {
    patchAttributes(old, node);
    patchChildren(old, node);
    return;
  }
  const state = old.type === "checkbox" || old.type === "radio" ? "checked" : "value";
  const takesSaved = old.dataset.saved !== node.dataset.saved && old !== beingEdited;
  const shown = (takesSaved ? node : old)[state];
  patchAttributes(old, node);
  patchChildren(old, node);
  if (old[state] !== shown) old[state] = shown;
}

function patchAttributes(old, node) {
  for (const name of new Set([...old.getAttributeNames(), ...node.getAttributeNames()])) {
    const value = node.getAttribute(name);
    if (name === "open" || value === old.getAttribute(name)) continue;
    if (value !== null) old.setAttribute(name, value);
    else if (name !== "tabindex") old.removeAttribute(name);
  }
}
