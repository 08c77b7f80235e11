// What the reader can do with the map: point, drag, zoom, search, follow an id, and change the time or the layers.
let chosen = ABSENT, pins = [], isWaitingToDraw = false, hasMoved = false;

// Draw at the next frame, once, however many changes come before it.
function refresh() {
  if (!isWaitingToDraw) {
    requestAnimationFrame(() => {
      isWaitingToDraw = false;
      pins = drawMap(chosen);
    });
  }
  isWaitingToDraw = true;
  showTip(chosen);
}

function move(...how) {
  moveView(...how);
  hasMoved = true;
  refresh();
}

// A finger scrolls the page, until the reader zooms in. From then on it drags the map.
function zoom(factor, ...where) {
  move(factor, ...where);
  canvas.style.touchAction = view.zoom > 1 ? "none" : "pan-y";
}

function showOutbreak() {
  viewOutbreak();
  hasMoved = false;
  canvas.style.touchAction = "pan-y";
  refresh();
}

// Whom a pixel points at: a pin's, the nearest individual, or else the area there. The chosen one wins a tie.
function pointedAt(atX, atY) {
  const pin = pins.find(({ label }) => Math.hypot(label[0] - atX, label[1] - atY) <= PIN_RADIUS);
  if (pin) return pin.i;
  let found = areaAt(atX, atY), least = found === ABSENT ? REACH : pointSize() + 1;
  eachInView(areas ? everyone.filter(isShownAsCase) : everyone, (x, y, i) => {
    const distance = Math.hypot(x - atX, y - atY) - (i === chosen ? 3 : 0);
    if (distance < least) [found, least] = [i, distance];
  });
  return found;
}

// Choose one, and bring it into sight, on the map and on the page.
function goTo(i) {
  chosen = i;
  if (i !== ABSENT) viewClosely(i);
  move(1);
  if (i === ABSENT) return;
  for (const shown of [tip, canvas]) shown.scrollIntoView({ block: "nearest" });
}

// Go to the id that was typed or, failing that, to the first that contains it.
function search() {
  const typed = part("search").value, wanted = typed.trim().toLowerCase(), exact = names.indexOf(typed);
  const having = (test) => (wanted ? names.flatMap((name, i) => (test(name.toLowerCase()) ? [i] : [])) : []);
  const whole = exact === ABSENT ? having((id) => id === wanted || (areas && id === `${areas.noun} ${wanted}`)) : [exact];
  const found = whole.length ? whole : having((id) => id.includes(wanted));
  const lacking = data.thinned ? "No such id among those drawn." : "No such id.";
  const count = found.length.toLocaleString("en");
  const partly = `No id is exactly that. ${count} contain${found.length > 1 ? "" : "s"} it, such as ${names[found[0]]}.`;
  part("found").textContent = whole.length || !wanted ? "" : found.length ? partly : lacking;
  goTo(found[0] ?? ABSENT);
}

// Where each finger or mouse is while it is down. One drags the map, two also zoom it, and a tap chooses.
const fingers = new Map();
let travelled = 0, hintTimer;
function middleAndSpan() {
  const [one, other = one] = fingers.values();
  return [(one[0] + other[0]) / 2, (one[1] + other[1]) / 2, Math.hypot(one[0] - other[0], one[1] - other[1])];
}

const onCanvas = {
  pointerdown(event) {
    canvas.setPointerCapture(event.pointerId);
    fingers.set(event.pointerId, [event.offsetX, event.offsetY]);
    travelled = 0;
  },
  pointermove(event) {
    if (!fingers.has(event.pointerId)) {
      const under = pointedAt(event.offsetX, event.offsetY);
      return showTip(under === ABSENT ? chosen : under);
    }
    const [x, y, span] = middleAndSpan();
    fingers.set(event.pointerId, [event.offsetX, event.offsetY]);
    const [newX, newY, newSpan] = middleAndSpan();
    travelled += Math.hypot(newX - x, newY - y) + Math.abs(newSpan - span);
    if (span && newSpan) zoom(newSpan / span, x, y, newX - x, newY - y);
    else move(1, x, y, newX - x, newY - y);
  },
  pointerup(event) {
    fingers.delete(event.pointerId);
    if (travelled < 4) chosen = pointedAt(event.offsetX, event.offsetY);
    refresh();
  },
  pointercancel: (event) => fingers.delete(event.pointerId),
  pointerleave: () => showTip(chosen),
  // The wheel alone scrolls the page. A pinch on a trackpad arrives as the wheel with Ctrl.
  wheel(event) {
    const zooms = event.ctrlKey || event.metaKey;
    part("hint").hidden = zooms;
    clearTimeout(hintTimer);
    hintTimer = setTimeout(() => (part("hint").hidden = true), 1500);
    if (!zooms) return;
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
    zoom(Math.exp(-Math.max(-30, Math.min(30, pixels)) / 75), event.offsetX, event.offsetY);
  },
  keydown(event) {
    const shift = { ArrowLeft: [60, 0], ArrowRight: [-60, 0], ArrowUp: [0, 60], ArrowDown: [0, -60] }[event.key];
    const factor = { "+": 2, "=": 2, "-": 0.5 }[event.key];
    if (event.ctrlKey || event.metaKey || !(factor || (shift && view.zoom > 1))) return;
    event.preventDefault();
    move(factor ?? 1, undefined, undefined, ...(shift ?? []));
  },
};
for (const [name, listener] of Object.entries(onCanvas)) canvas.addEventListener(name, listener, { passive: false });

for (const [name, factor] of Object.entries({ in: 2, out: 0.5, all: 0 })) {
  part(name).addEventListener("click", () => zoom(factor));
}
part("outbreak").addEventListener("click", showOutbreak);
part("search").addEventListener("input", search);
part("search").addEventListener("keydown", (event) => event.key === "Enter" && search());
for (const [control, event] of [[part("layers"), "change"], [slider, "input"]]) {
  control.addEventListener(event, () => {
    showKey();
    refresh();
  });
}
addEventListener("keydown", (event) => {
  if (event.key !== "Escape") return;
  chosen = ABSENT;
  refresh();
});
// An id in the page's text is about today.
addEventListener("click", (event) => {
  const link = event.target.closest("a.on-map");
  if (!link) return;
  event.preventDefault();
  slider.value = data.now;
  showKey();
  goTo(Number(link.dataset.place));
  canvas.focus({ preventScroll: true });
});

function resize() {
  if (canvas.clientWidth <= 2 * MARGIN) return;
  Object.assign(view, { width: canvas.clientWidth, height: canvas.clientHeight });
  if (!hasMoved) viewOutbreak();
  showTip(chosen);
  pins = drawMap(chosen);
}

part("live").hidden = false;
part("still").hidden = true;
showKey();
resize();
new ResizeObserver(resize).observe(canvas);
