// The map's data, which `data.py` describes, and what follows from them. The map's scripts are joined into one module.
//
// Individuals are numbered as in `ids`. With a map of hosts, only the cases with real positions are individuals here,
// and area k is numbered ids.length + k, so that it can be pointed at and searched for in the same way.
// A time is a "stop", which is a position of the slider. A layer, such as `risk`, has a rising list of `values`, and
// `of` gives the place in that list of each individual or, with a map of hosts, of each area.
const part = (name) => document.getElementById(`map-${name}`);
const data = JSON.parse(part("data").textContent);
const { ids, words, areas } = data;
const [sources, targets, linkChances] = data.links;
const slider = part("time");
const ABSENT = -1; // in place of an individual, a stop or a layer's value

const everyone = ids.map((_, i) => i);
const names = [...ids, ...(areas?.ids ?? [])];
const isArea = (i) => i >= ids.length;
const placeOf = (i) => (isArea(i) ? areas.centres.map((axis) => axis[i - ids.length]) : data.places.map((axis) => axis[i]));
const empty = new Set(data.empty);
const largest = (values) => values.reduce((one, other) => Math.max(one, other), 0);

// The data give a line as the step from each corner to the next.
function cornersOf(steps) {
  const corners = [];
  for (let k = 0, x = 0, y = 0; k < steps.length; k += 2) corners.push([(x += steps[k]), (y += steps[k + 1])]);
  return corners;
}
const pieces = (areas?.pieces ?? []).map(([area, ...steps]) => ({ area, corners: cornersOf(steps) }));
const boundaries = data.boundaries.map(cornersOf);

const isOn = (name) => Boolean(part(name)?.checked);
// Whether an individual's event has come by the time that the slider shows.
const happened = (stops, i) => stops[i] !== ABSENT && stops[i] <= slider.valueAsNumber;
const isShownAsCase = (i) => isOn("cases") && happened(data.case, i);
// Chances are about today and later, so they are shown only from then on.
const isForeseen = () => slider.valueAsNumber >= data.now;
// What the colours stand for: "undetected", "risk", "clusters" or "".
const colouring = () => part("colouring")?.value ?? "";
const chancesShown = () => (isForeseen() && ["undetected", "risk"].includes(colouring()) ? data[colouring()] : null);

// How many of a layer's `floors` a figure reaches. At 0 it is too small to be coloured.
function levelOf(layer, k) {
  return layer.of[k] === ABSENT ? 0 : layer.floors.filter((floor) => layer.values[layer.of[k]] >= floor).length;
}

// How many of an area's cases have come by the slider's time. With `placed`, only those with no position.
function casesIn(area, placed) {
  return (areas.cases[area] ?? []).filter(([stop, isPlaced]) => stop <= slider.valueAsNumber && (isPlaced || !placed)).length;
}

// Text only ever goes in as textContent, so that an id is never markup.
function element(tag, text, className) {
  return Object.assign(document.createElement(tag), { textContent: text }, className && { className });
}
