// Which part of the map is in view, and where things fall on the screen.
const canvas = part("canvas");
const MARGIN = 26; // pixels around the map
const MOST_ZOOM = 5000;
const REACH = 14; // pixels within which the pointer picks an individual
const MOST_FANNED = 30; // A larger group at one position is packed into the room that this many take.

// The view's middle on the grid, its zoom, and its size in pixels. At a zoom of 1, the whole map is in view.
const view = { x: 0, y: 0, zoom: 1, width: 0, height: 0 };
const scaleToFit = (width, height) =>
  Math.min((view.width - 2 * MARGIN) / (width || 1e-9), (view.height - 2 * MARGIN) / (height || 1e-9));
// Pixels for each unit of the grid.
const scale = () => view.zoom * Math.min(scaleToFit(...data.extent), 1e-2);
const toScreen = (x, y, s = scale()) => [view.width / 2 + (x - view.x) * s, view.height / 2 - (y - view.y) * s];
const isInView = ([x, y], margin = 0) => x > -margin && y > -margin && x < view.width + margin && y < view.height + margin;
// A point's radius in pixels. It is smaller in a crowd, and grows with the zoom.
const pointSize = () =>
  Math.max(0.9, Math.min(7, (0.2 * Math.min(view.width, view.height) * view.zoom ** 0.6) / Math.sqrt(names.length + 250)));

// Those who share a position fan out from it like the seeds of a sunflower. The offsets are in points' radii.
const sharing = new Map();
const seats = everyone.map((i) => {
  const place = String(placeOf(i)), group = sharing.get(place) ?? sharing.set(place, []).get(place);
  return [group, group.push(i) - 1];
});
const offsets = seats.map(([group, seat]) => {
  const out = group.length > 1 ? 1.4 * Math.sqrt((seat + 0.5) * Math.min(1, MOST_FANNED / group.length)) : 0;
  return [out * Math.cos(2.4 * seat), out * Math.sin(2.4 * seat)];
});

// Where an individual or an area is drawn, in pixels.
function spot(i, s = scale(), radius = pointSize()) {
  const [x, y] = toScreen(...placeOf(i), s);
  return isArea(i) ? [x, y] : [x + radius * offsets[i][0], y + radius * offsets[i][1]];
}

// Call visit(x, y, i) for each of some individuals that is on the canvas, or just off it.
function eachInView(who, visit) {
  const s = scale(), radius = pointSize();
  for (const i of who) {
    const at = spot(i, s, radius);
    if (isInView(at, 20)) visit(...at, i);
  }
}

// The point under (atX, atY) stays put while the view zooms, and then all is shifted by (byX, byY) pixels.
function moveView(factor, atX = view.width / 2, atY = view.height / 2, byX = 0, byY = 0) {
  const before = scale(), across = atX - view.width / 2, down = atY - view.height / 2;
  view.zoom = Math.max(1, Math.min(MOST_ZOOM, view.zoom * factor));
  const within = (x, end) => (view.zoom === 1 ? end / 2 : Math.max(0, Math.min(end, x)));
  view.x = within(view.x + across / before - (across + byX) / scale(), data.extent[0]);
  view.y = within(view.y - down / before + (down + byY) / scale(), data.extent[1]);
}

function viewOutbreak() {
  const [left, bottom, right, top] = data.outbreak;
  Object.assign(view, { x: (left + right) / 2, y: (bottom + top) / 2, zoom: 1 });
  moveView(scaleToFit(right - left, top - bottom) / scale());
}

// Put one in the middle, close enough that its nearest neighbour's mark is clear of its own.
function viewClosely(i) {
  const [x, y] = placeOf(i);
  const distances = (isArea(i) ? [] : everyone).map((other) => Math.hypot(data.places[0][other] - x, data.places[1][other] - y));
  const gap = distances.reduce((least, distance) => (distance > 0 ? Math.min(least, distance) : least), Infinity);
  const usual = Math.max(Math.sqrt(names.length / 100), 1.5);
  const toPart = (view.zoom * 2 * REACH) / (gap * scale());
  Object.assign(view, { x, y, zoom: Math.min(MOST_ZOOM, Math.max(usual, Math.min(toPart, 10 * usual))) });
}

// The area under a pixel, or ABSENT. The smallest pieces come last, and lie on top.
function areaAt(atX, atY) {
  const s = scale(), x = view.x + (atX - view.width / 2) / s, y = view.y - (atY - view.height / 2) / s;
  const crosses = ([x1, y1], [x2, y2]) => y1 > y !== y2 > y && x < x1 + ((x2 - x1) * (y - y1)) / (y2 - y1);
  const holds = ({ corners }) => corners.filter((corner, k) => crosses(corner, corners.at(k - 1))).length % 2;
  const piece = pieces.findLast(holds);
  return piece ? ids.length + piece.area : ABSENT;
}
