// Drawing the map on its canvas, from the bottom layer up. Cases and the numbered visits go on top of all else.
const pen = canvas.getContext("2d");
const COLOURS = { case: "#0b2f73", past: "#6f9bd1", other: "#b4bac1", empty: "#ead9bd", removed: "#70767d", boundary: "#5d6b58" };
const HEAT = ["#ffe08a", "#fdae4b", "#f4652d", "#c4121f"];
const PIN_RADIUS = 8;

// The colour of a layer's level. The highest level always has the darkest.
const heatOf = (layer, level) => HEAT[HEAT.length - layer.floors.length + level - 1];

// However large the population, a mark is only made smaller by a crowd of its own kind.
const sizeAmong = (count) => Math.max(1.3, Math.min(3, 36 * Math.sqrt(view.zoom / count)));

function square(x, y, radius, fill, edge) {
  if (edge) square(x, y, radius + 0.8, edge);
  pen.fillStyle = fill;
  pen.fillRect(x - radius, y - radius, 2 * radius, 2 * radius);
}

function dot(x, y, radius, fill, edge) {
  if (radius < 1.2 && !edge) return square(x, y, 0.9 * radius, fill); // which looks the same, and is faster
  pen.fillStyle = fill;
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  pen.fill();
  if (edge) {
    pen.strokeStyle = edge;
    pen.stroke();
  }
}

function trace(points) {
  pen.beginPath();
  for (const point of points) pen.lineTo(...point);
}

function line(colour, points) {
  pen.strokeStyle = colour;
  trace(points);
  pen.stroke();
}

// A named frame around each separate population.
function drawPanels() {
  pen.font = "12px system-ui, sans-serif";
  pen.fillStyle = pen.strokeStyle = COLOURS.removed;
  for (const [name, left, bottom, right, top] of data.panels) {
    const [x, y] = toScreen(left, top), [endX, endY] = toScreen(right, bottom);
    pen.strokeRect(x - 7, y - 7, endX - x + 14, endY - y + 14);
    if (endX - x > 24) pen.fillText(name, x - 7, y - 11, endX - x + 14);
  }
}

// Shade each area by the chances that are shown, or else by its hosts.
function drawAreas() {
  const s = scale(), layer = chancesShown();
  pen.strokeStyle = "#fff";
  for (const { area, corners } of pieces) {
    const level = layer ? levelOf(layer, area) : 0;
    trace(corners.map((corner) => toScreen(...corner, s)));
    pen.closePath();
    pen.fillStyle = level ? heatOf(layer, level) : `hsl(210 6% ${94 - 2.2 * areas.density[area]}%)`;
    pen.fill();
    if (pieces.length < 300 * view.zoom ** 2) pen.stroke();
  }
}

function drawBoundaries() {
  const s = scale();
  for (const corners of boundaries) line(COLOURS.boundary, corners.map((corner) => toScreen(...corner, s)));
}

function drawPopulation(radius) {
  eachInView(everyone, (x, y, i) => {
    if (isOn("cases") && !happened(data.case, i) && happened(data.removed, i)) {
      const arm = Math.max(radius, 1.5);
      line(COLOURS.removed, [[x - arm, y - arm], [x + arm, y + arm]]);
      line(COLOURS.removed, [[x - arm, y + arm], [x + arm, y - arm]]);
    } else {
      dot(x, y, 0.7 * radius, empty.has(i) && slider.valueAsNumber === data.now ? COLOURS.empty : COLOURS.other);
    }
  });
}

// The highest chances are the largest, and lie on top.
function drawChances(layer, radius) {
  layer.floors.forEach((_, below) => {
    const level = below + 1, who = everyone.filter((i) => levelOf(layer, i) === level);
    const size = Math.max(radius, sizeAmong(who.length) - 0.5 * (layer.floors.length - level));
    eachInView(who, (x, y) => dot(x, y, size, heatOf(layer, level)));
  });
}

function drawCases(radius) {
  const cases = everyone.filter((i) => happened(data.case, i));
  const size = Math.max(radius, sizeAmong(cases.length));
  const edge = size > 1.8 ? "#fff" : null;
  eachInView(cases.filter((i) => happened(data.removed, i)), (x, y) => square(x, y, 0.85 * size, COLOURS.past, edge));
  eachInView(cases.filter((i) => !happened(data.removed, i)), (x, y) => square(x, y, size, COLOURS.case, edge));
  if (areas) drawCasesByArea(radius);
}

// Cases with no position are one square at their area's centre, which grows with their number.
function drawCasesByArea(radius) {
  const most = largest(Object.values(areas.cases).map((cases) => cases.length));
  for (const area of Object.keys(areas.cases).map(Number)) {
    const count = casesIn(area, true);
    if (count) square(...spot(ids.length + area), Math.max(1.5, 2.5 * radius * Math.sqrt(count / most)), COLOURS.case);
  }
}

// An arrow to each case so far, from its probable source.
function drawLinks() {
  targets.forEach((target, link) => {
    if (!happened(data.case, target)) return;
    const from = spot(sources[link]), to = spot(target), length = Math.hypot(to[0] - from[0], to[1] - from[1]);
    const angle = Math.atan2(to[1] - from[1], to[0] - from[0]), head = Math.min(7, length / 2);
    const back = (turn) => [to[0] - head * Math.cos(angle + turn), to[1] - head * Math.sin(angle + turn)];
    line("#000", [from, to]);
    line("#000", [back(0.4), to, back(-0.4)]);
  });
}

// Where the number of each visit that is in view goes: near it, clear of the others, and over as few marks as may be.
function placePins() {
  if (!isOn("visits") || !isForeseen()) return [];
  const visits = data.visits.map((i, k) => ({ i, rank: k + 1, at: spot(i) })).filter(({ at }) => isInView(at));
  const cases = [], pins = [];
  eachInView(everyone.filter(isShownAsCase), (x, y) => cases.push([x, y]));
  const within = (points, [x, y], reach) => points.filter((point) => Math.hypot(point[0] - x, point[1] - y) < reach).length;
  for (const visit of visits) {
    let least = Infinity, label = visit.at;
    for (let away = 2 * PIN_RADIUS; away < 11 * PIN_RADIUS && away / PIN_RADIUS < least; away += PIN_RADIUS) {
      for (let turn = 0; turn < 6.2; turn += Math.PI / 8) {
        const trial = [visit.at[0] + away * Math.sin(turn), visit.at[1] - away * Math.cos(turn)];
        const cost =
          away / PIN_RADIUS +
          Math.min(3, within(cases, trial, PIN_RADIUS + 3)) +
          20 * within(visits.map(({ at }) => at), trial, PIN_RADIUS + 3) +
          1000 * within(pins.map((pin) => pin.label), trial, 2 * PIN_RADIUS + 1);
        if (cost < least && isInView(trial, -PIN_RADIUS)) [least, label] = [cost, trial];
      }
    }
    pins.push({ ...visit, label });
  }
  return pins;
}

function drawPins(pins, radius) {
  const layer = chancesShown();
  for (const { at, label } of pins) line("#000", [at, label]);
  for (const { i, at } of pins.filter((pin) => !isArea(pin.i))) {
    const level = layer ? levelOf(layer, i) : 0;
    dot(...at, Math.max(radius, 3.2), level ? heatOf(layer, level) : "#fff", "#000");
  }
  Object.assign(pen, { font: "bold 11px system-ui, sans-serif", textAlign: "center", textBaseline: "middle" });
  for (const { rank, label } of pins) {
    dot(...label, PIN_RADIUS, "#fff", "#000");
    pen.fillStyle = "#000";
    pen.fillText(rank, label[0], label[1] + 0.5);
  }
}

// The chosen one is drawn again, so that no neighbour's mark can hide it.
function drawChosen(i, radius) {
  const [x, y] = spot(i), size = Math.max(radius, 3.5), layer = chancesShown();
  pen.lineWidth = 2;
  dot(x, y, size + 6, isArea(i) ? "transparent" : "#fff", "#000");
  if (isArea(i)) return;
  const level = layer && !areas ? levelOf(layer, i) : 0;
  if (isShownAsCase(i)) square(x, y, size, happened(data.removed, i) ? COLOURS.past : COLOURS.case);
  else dot(x, y, size, level ? heatOf(layer, level) : COLOURS.other);
}

// The bar is 1, 2 or 5 times a power of ten, and at most a quarter of the width.
function drawScaleBar() {
  const most = (Math.min(140, view.width / 4) / scale()) * data.cell, power = 10 ** Math.floor(Math.log10(most));
  const length = Number((power * [5, 2, 1].find((digit) => digit * power <= most * 1.000001)).toPrecision(1));
  const named = data.unit ?? `distance unit${length === 1 ? "" : "s"}`;
  const unit = named.includes(" × ") ? `(${named})` : named;
  part("scale").textContent = `${length.toLocaleString("en", { maximumSignificantDigits: 1 })} ${unit}`;
  // As a share, it stays true when printing shrinks the picture.
  part("scale").style.width = `${(100 * (length / data.cell) * scale()) / view.width}%`;
}

// Draw everything, and give the pins that were placed.
function drawMap(chosen) {
  const ratio = Math.max(2, window.devicePixelRatio || 1), radius = pointSize(), layer = chancesShown();
  canvas.width = view.width * ratio;
  canvas.height = view.height * ratio;
  pen.scale(ratio, ratio);
  drawPanels();
  drawAreas();
  if (colouring() === "clusters") {
    const { colours, of } = data.clusters;
    eachInView(everyone, (x, y, i) => dot(x, y, 2 * radius + 1, `${colours[of[i]]}55`));
  }
  if (!areas) drawPopulation(radius);
  drawBoundaries();
  if (layer && !areas) drawChances(layer, radius);
  if (isOn("cases")) drawCases(radius);
  if (isOn("links")) drawLinks();
  const pins = placePins();
  drawPins(pins, radius);
  if (chosen !== ABSENT) drawChosen(chosen, radius);
  drawScaleBar();
  return pins;
}
