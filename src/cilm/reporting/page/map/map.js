// The report's map, drawn on a canvas. Its data and words come from map_data.py. Text goes in only as textContent.
// Hosts are numbered as in `ids`. A time is a "stop", which is a position of the slider. A layer, such as `risk`,
// has a rising list of `values`, and `of` gives each host's place in that list.
// With a map of hosts, only those with real positions are hosts here. The layers `risk` and `undetected` are then by
// area, and area k is numbered ids.length + k, so that it can be pointed at and searched for as a host can.
"use strict";
(() => {
  const part = (name) => document.getElementById(`map-${name}`);
  const data = JSON.parse(part("data").textContent);
  const { ids, words, risk, undetected, clusters, areas } = data;
  const [xs, ys] = data.places;
  const [sources, targets, linkChances] = data.links;
  const canvas = part("canvas"), pen = canvas.getContext("2d"), slider = part("time"), tip = part("tip");
  const ABSENT = -1; // in place of a host, a stop or a layer's value
  const MARGIN = 26; // pixels around the map
  const MOST_ZOOM = 5000;
  const REACH = 14; // pixels within which the pointer picks a host
  const MOST_FANNED = 30; // A larger group at one position is packed into the room that this many take.
  const TURN = 2 * Math.PI;
  const COLOURS = { case: "#0b3c8c", past: "#86a9d6", other: "#b9bec4", empty: "#ead9bd", removed: "#70767d", unfound: "#8e1fa8" };
  const HEAT = ["#ffe9a0", "#fed976", "#feb24c", "#fd8d3c", "#fc4e2a", "#e31a1c", "#bd0026"];

  const everyone = ids.map((_, i) => i);
  const largest = (values) => values.reduce((a, b) => Math.max(a, b), 0);
  // Each piece of an area, with its corners as [x, y]. The data give the step from each corner to the next.
  const pieces = (areas?.pieces ?? []).map(([area, ...steps]) => {
    const corners = [];
    for (let k = 0, x = 0, y = 0; k < steps.length; k += 2) corners.push([(x += steps[k]), (y += steps[k + 1])]);
    return { area, corners };
  });
  const names = [...ids, ...(areas?.ids ?? [])], isArea = (i) => i >= ids.length;
  const placeOf = (i) => (isArea(i) ? areas.centres.map((axis) => axis[i - ids.length]) : [xs[i], ys[i]]);
  const extent = data.extent;
  const empty = new Set(data.empty);
  const linkTo = new Map(targets.map((target, link) => [target, link]));
  // Those whose value in a layer is above 0, lowest first, so that the highest are drawn on top.
  const rising = (layer) =>
    layer ? layer.of.map((_, i) => i).filter((i) => layer.values[layer.of[i]] > 0).sort((a, b) => layer.of[a] - layer.of[b]) : [];
  const byRisk = rising(risk), byUndetected = rising(undetected);
  // A host's value in a layer, as a share of the highest.
  const relative = (layer, i) => layer.values[layer.of[i]] / layer.values.at(-1);
  // Where most risks are small beside the highest, a square root tells them apart.
  const stretch = risk && relative(risk, byRisk[byRisk.length >> 1]) < 0.15 ? 0.5 : 1;
  const isOn = (name) => Boolean(part(name)?.checked);
  // Whether a host's event has come by the time that the slider shows.
  const happened = (stops, i) => stops[i] !== ABSENT && stops[i] <= slider.valueAsNumber;
  // Chances are about today and later, so they are drawn only from then on.
  const isForeseen = () => slider.valueAsNumber >= data.now;

  // The view: its middle on the grid, its zoom, and its size in pixels.
  const view = { x: extent[0] / 2, y: extent[1] / 2, zoom: 1, width: 0, height: 0 };
  // Pixels for each unit of the grid.
  const scale = () =>
    view.zoom *
    Math.min((view.width - 2 * MARGIN) / (extent[0] || 1e-9), (view.height - 2 * MARGIN) / (extent[1] || 1e-9), 1e-2);
  const toScreen = (x, y, s = scale()) => [view.width / 2 + (x - view.x) * s, view.height / 2 - (y - view.y) * s];
  // A point's radius in pixels. It is smaller in a crowd, and grows with the zoom.
  const pointSize = () =>
    Math.max(0.9, Math.min(7, (0.2 * Math.min(view.width, view.height) * view.zoom ** 0.6) / Math.sqrt(names.length + 250)));
  let chosen = ABSENT, waiting = false;

  // Those who share a position fan out from it like the seeds of a sunflower. The offsets are in points' radii.
  const sharing = new Map();
  const seats = everyone.map((i) => {
    const place = `${xs[i]} ${ys[i]}`, group = sharing.get(place) ?? sharing.set(place, []).get(place);
    return [group, group.push(i) - 1];
  });
  const offsets = seats.map(([group, seat]) => {
    const out = group.length > 1 ? 1.4 * Math.sqrt((seat + 0.5) * Math.min(1, MOST_FANNED / group.length)) : 0;
    return [out * Math.cos(2.4 * seat), out * Math.sin(2.4 * seat)];
  });

  // Where a host is drawn, in pixels.
  function spot(i, s = scale(), radius = pointSize()) {
    const [x, y] = toScreen(...placeOf(i), s);
    if (isArea(i)) return [x, y];
    return [x + radius * offsets[i][0], y + radius * offsets[i][1]];
  }

  function element(tag, text, className) {
    return Object.assign(document.createElement(tag), { textContent: text }, className && { className });
  }

  // Call draw(x, y, i) for each of some hosts that is on the canvas, or just off it.
  function eachInView(who, draw) {
    const s = scale(), radius = pointSize();
    for (const i of who) {
      const [x, y] = spot(i, s, radius);
      if (x > -20 && y > -20 && x < view.width + 20 && y < view.height + 20) draw(x, y, i);
    }
  }

  function square(x, y, radius, fill) {
    pen.fillStyle = fill;
    pen.fillRect(x - radius, y - radius, 2 * radius, 2 * radius);
  }

  function dot(x, y, radius, fill, edge) {
    if (radius < 1.2 && !edge) return square(x, y, 0.9 * radius, fill); // which looks the same, and is faster
    pen.fillStyle = fill;
    pen.beginPath();
    pen.arc(x, y, radius, 0, TURN);
    pen.fill();
    if (edge) {
      pen.strokeStyle = edge;
      pen.stroke();
    }
  }

  function line(colour, ...points) {
    pen.strokeStyle = colour;
    pen.beginPath();
    for (const point of points) pen.lineTo(...point);
    pen.stroke();
  }

  // The colour of a host or an area in the layer of risk.
  const heat = (i) => HEAT[Math.min(HEAT.length - 1, Math.floor(HEAT.length * relative(risk, i) ** stretch))];

  function outline(corners, s) {
    pen.beginPath();
    for (const corner of corners) pen.lineTo(...toScreen(...corner, s));
    pen.closePath();
  }

  // Shade each area by its hosts, and over that by the layers that are on.
  function drawAreas() {
    const s = scale(), shows = (name, k) => isOn(name) && isForeseen() && relative(data[name], k) > 0;
    for (const { area, corners } of pieces) {
      outline(corners, s);
      pen.fillStyle = shows("risk", area) ? heat(area) : `hsl(210 6% ${94 - 2.2 * areas.density[area]}%)`;
      pen.fill();
      if (shows("undetected", area)) {
        pen.globalAlpha = 0.85 * Math.sqrt(relative(undetected, area));
        pen.fillStyle = COLOURS.unfound;
        pen.fill();
        pen.globalAlpha = 1;
      }
      pen.strokeStyle = "#fff";
      if (pieces.length < 300 * view.zoom ** 2) pen.stroke();
    }
  }

  // How many of an area's cases have come by the slider's time. With `placed`, only those with no position.
  const casesIn = (area, placed) =>
    (areas.cases[area] ?? []).filter(([stop, isPlaced]) => stop <= slider.valueAsNumber && (isPlaced || !placed)).length;

  // Cases with no position are one square at their area's centre, which grows with their number.
  function drawCounts(radius) {
    const most = largest(Object.values(areas.cases).map((cases) => cases.length));
    for (const area of Object.keys(areas.cases).map(Number)) {
      const count = casesIn(area, true);
      if (count) square(...spot(ids.length + area), Math.max(1.5, 2.5 * radius * Math.sqrt(count / most)), COLOURS.case);
    }
  }

  // The area under a pixel, or ABSENT. The smallest pieces come last, and lie on top.
  function areaAt(atX, atY) {
    const s = scale(), x = view.x + (atX - view.width / 2) / s, y = view.y - (atY - view.height / 2) / s;
    const crosses = ([x1, y1], [x2, y2]) => y1 > y !== y2 > y && x < x1 + ((x2 - x1) * (y - y1)) / (y2 - y1);
    const holds = ({ corners }) => corners.filter((corner, k) => crosses(corner, corners.at(k - 1))).length % 2;
    const piece = pieces.findLast(holds);
    return piece ? ids.length + piece.area : ABSENT;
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

  // An arrow to each case so far, from its probable source.
  function drawLinks() {
    targets.forEach((target, link) => {
      if (!happened(data.case, target)) return;
      const from = spot(sources[link]), to = spot(target), length = Math.hypot(to[0] - from[0], to[1] - from[1]);
      const angle = Math.atan2(to[1] - from[1], to[0] - from[0]), head = Math.min(7, length / 2);
      const back = (turn, by) => [to[0] - by * Math.cos(angle + turn), to[1] - by * Math.sin(angle + turn)];
      line("#000", from, to);
      line("#000", back(0.4, head), to, back(-0.4, head));
    });
  }

  // Draw the whole map, from the bottom layer up.
  function draw() {
    waiting = false;
    const ratio = window.devicePixelRatio || 1, radius = pointSize();
    canvas.width = view.width * ratio;
    canvas.height = view.height * ratio;
    pen.scale(ratio, ratio);
    drawPanels();
    drawAreas();
    if (isOn("clusters")) {
      eachInView(everyone, (x, y, i) => dot(x, y, 2 * radius + 1, `${clusters.colours[clusters.of[i]]}55`));
    }
    const isCase = (i) => happened(data.case, i);
    eachInView(areas ? [] : everyone, (x, y, i) => {
      const colour = empty.has(i) && slider.valueAsNumber === data.now ? COLOURS.empty : COLOURS.other;
      if (isCase(i) || !happened(data.removed, i)) return dot(x, y, 0.7 * radius, colour);
      line(COLOURS.removed, [x - radius, y - radius], [x + radius, y + radius]);
      line(COLOURS.removed, [x - radius, y + radius], [x + radius, y - radius]);
    });
    if (isOn("risk") && isForeseen() && !areas) eachInView(byRisk, (x, y, i) => dot(x, y, radius, heat(i)));
    if (isOn("undetected") && isForeseen() && !areas) {
      eachInView(byUndetected, (x, y, i) => {
        pen.globalAlpha = relative(undetected, i);
        pen.lineWidth = 2;
        dot(x, y, radius + 2.5, "transparent", COLOURS.unfound);
      });
      pen.globalAlpha = pen.lineWidth = 1;
    }
    if (isOn("cases")) {
      for (const isPast of [true, false]) {
        const cases = everyone.filter((i) => isCase(i) && happened(data.removed, i) === isPast);
        eachInView(cases, (x, y) => square(x, y, radius, isPast ? COLOURS.past : COLOURS.case));
      }
      if (areas) drawCounts(radius);
    }
    if (isOn("links")) drawLinks();
    pen.lineWidth = 2;
    if (chosen !== ABSENT) eachInView([chosen], (x, y) => dot(x, y, radius + 7, "transparent", "#000"));
    drawScaleBar();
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

  // Draw at the next frame, once, however many changes come before it.
  function redraw() {
    if (!waiting) requestAnimationFrame(draw);
    waiting = true;
  }

  // One entry of the key.
  function keyFor(label, ...marks) {
    const item = element("span", "");
    item.append(label, ...marks);
    return item;
  }

  function swatch(background, shape = "", border = "transparent") {
    const mark = element("span", "", `swatch ${shape}`);
    Object.assign(mark.style, { background, borderColor: border });
    return mark;
  }

  // Bring the caption, the key and the map up to date with the slider and the layers.
  function showTime() {
    const stop = slider.valueAsNumber, keys = [], some = (test) => everyone.some(test);
    const after = stop > data.now ? ", past the window" : stop === data.now ? " (now)" : "";
    part("when").textContent = `${data.counts[stop].toLocaleString("en")} ${words.count} ${data.times[stop]}${after}`;
    slider.setAttribute("aria-valuetext", data.times[stop]);
    if (isOn("cases")) keys.push(keyFor(swatch(COLOURS.case, "square"), "Case"));
    if (isOn("cases") && some((i) => happened(data.case, i) && happened(data.removed, i))) {
      keys.push(keyFor(swatch(COLOURS.past, "square"), `Case, ${words.removed.toLowerCase()}`));
    }
    if (!areas && some((i) => !happened(data.case, i) && happened(data.removed, i))) keys.push(keyFor("× Other removal"));
    if (empty.size && stop === data.now) keys.push(keyFor(swatch(COLOURS.empty), "Empty"));
    keys.push(areas ? keyFor(swatch(COLOURS.other, "square"), words.density) : keyFor(swatch(COLOURS.other), "Other"));
    if (isOn("cases") && words.counts) keys.push(keyFor(words.counts));
    if (isOn("risk") && isForeseen()) {
      const ramp = swatch(`linear-gradient(to right, ${HEAT})`, "ramp");
      keys.push(keyFor(`${words.risk}: low`, ramp, risk.labels.at(-1)));
    }
    if (isOn("undetected") && isForeseen()) {
      const text = `${words.undetected}: darkest at ${undetected.labels.at(-1)}`;
      keys.push(keyFor(areas ? swatch(COLOURS.unfound, "square") : swatch("none", "", COLOURS.unfound), text));
    }
    if (isOn("clusters")) keys.push(keyFor(swatch(`${clusters.colours[0]}55`), `${clusters.title}. Colours repeat`));
    if (isOn("links")) keys.push(keyFor("→ From a source that is more likely than not"));
    if ((isOn("risk") || isOn("undetected")) && !isForeseen()) {
      keys.push(keyFor(`Chances are drawn from ${data.times[data.now]} on`));
    }
    if (sharing.size < ids.length) keys.push(keyFor("Those who share a position are fanned out"));
    part("key").replaceChildren(...keys);
    redraw();
  }

  // The lines of an area's tooltip.
  function aboutArea(area) {
    const lines = [`${words.hosts}: ${areas.hosts[area].toLocaleString("en")}`];
    lines.push(`${casesIn(area, false).toLocaleString("en")} ${words.count} ${data.times[slider.valueAsNumber]}`);
    for (const name of ["undetected", "risk"].filter((name) => data[name])) {
      const [mean, chance] = [data[name], areas.chances[name]].map((layer) => layer?.labels[layer.of[area]]);
      lines.push(`${words[name]}: ${mean}` + (chance ? `. Chance of at least one: ${chance}` : ""));
    }
    return [element("strong", areas.ids[area]), ...lines.map((text) => element("div", text))];
  }

  // The lines of a host's tooltip.
  function about(i) {
    if (isArea(i)) return aboutArea(i - ids.length);
    const when = (stop) => data.times[stop] + (stop > data.now ? ", after the window" : "");
    const lines = [data.case[i] === ABSENT ? words.other : `${words.case}: ${when(data.case[i])}`];
    if (data.removed[i] !== ABSENT) lines.push(`${words.removed}: ${when(data.removed[i])}`);
    if (empty.has(i)) lines.push(words.empty);
    const chances = areas ? [] : [[undetected, words.undetected], [risk, words.risk]];
    for (const [layer, title] of [...chances, [clusters, clusters?.title]]) {
      if (layer && layer.of[i] !== ABSENT) lines.push(`${title}: ${layer.labels[layer.of[i]]}`);
    }
    if (linkTo.has(i)) lines.push(`Probable source: ${ids[sources[linkTo.get(i)]]} (${linkChances[linkTo.get(i)]})`);
    lines.push(data.axes.map((axis, k) => `${axis} ${data.given[k][i]}`).join(", "));
    return [element("strong", `${words.one} ${ids[i]}`), ...lines.map((text) => element("div", text))];
  }

  // Put the tooltip beside a host, within the canvas. With ABSENT, hide it.
  function showTip(i) {
    const [x, y] = i === ABSENT ? [-1, -1] : spot(i);
    tip.hidden = x < 0 || y < 0 || x > view.width || y > view.height;
    if (tip.hidden) return;
    tip.replaceChildren(...about(i));
    tip.style.left = "0";
    tip.style.left = `${Math.max(0, Math.min(x + REACH, view.width - tip.offsetWidth))}px`;
    const below = y + REACH + tip.offsetHeight < view.height;
    tip.style.top = `${Math.max(0, below ? y + REACH : y - REACH - tip.offsetHeight)}px`;
  }

  // The host nearest to a pixel, or else the area there, or ABSENT. The chosen host wins a tie.
  function nearest(atX, atY) {
    let found = areaAt(atX, atY), least = found === ABSENT ? REACH : pointSize() + 1;
    eachInView(areas ? everyone.filter((i) => isOn("cases") && happened(data.case, i)) : everyone, (x, y, i) => {
      const distance = Math.hypot(x - atX, y - atY) - (i === chosen ? 1e-6 : 0);
      if (distance < least) [found, least] = [i, distance];
    });
    return found;
  }

  // The point under (atX, atY) stays put while the view zooms, and then all is shifted by (byX, byY) pixels.
  function move(factor, atX = view.width / 2, atY = view.height / 2, byX = 0, byY = 0) {
    const before = scale(), across = atX - view.width / 2, down = atY - view.height / 2;
    view.zoom = Math.max(1, Math.min(MOST_ZOOM, view.zoom * factor));
    const within = (x, end) => (view.zoom === 1 ? end / 2 : Math.max(0, Math.min(end, x)));
    view.x = within(view.x + across / before - (across + byX) / scale(), extent[0]);
    view.y = within(view.y - down / before + (down + byY) / scale(), extent[1]);
    // Until the map is zoomed, a finger on it still scrolls the page.
    canvas.style.touchAction = view.zoom === 1 ? "pan-y" : "none";
    showTip(chosen);
    redraw();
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
    chosen = found[0] ?? ABSENT;
    if (chosen !== ABSENT) {
      const zoom = Math.max(view.zoom, Math.sqrt(names.length / 100), 1.5), [x, y] = placeOf(chosen);
      Object.assign(view, { x, y, zoom });
    }
    move(1);
  }

  // Where each finger or mouse is while it is down. One drags the map, two also zoom it, and a tap chooses.
  const fingers = new Map();
  let travelled = 0;
  const middleAndSpan = () => {
    const [one, other = one] = fingers.values();
    return [(one[0] + other[0]) / 2, (one[1] + other[1]) / 2, Math.hypot(one[0] - other[0], one[1] - other[1])];
  };
  const listeners = {
    pointerdown(event) {
      canvas.setPointerCapture(event.pointerId);
      fingers.set(event.pointerId, [event.offsetX, event.offsetY]);
      travelled = 0;
    },
    pointermove(event) {
      if (!fingers.has(event.pointerId)) {
        const under = nearest(event.offsetX, event.offsetY);
        return showTip(under === ABSENT ? chosen : under);
      }
      const [x, y, span] = middleAndSpan();
      fingers.set(event.pointerId, [event.offsetX, event.offsetY]);
      const [newX, newY, newSpan] = middleAndSpan();
      travelled += Math.hypot(newX - x, newY - y) + Math.abs(newSpan - span);
      move(span && newSpan ? newSpan / span : 1, x, y, newX - x, newY - y);
    },
    pointerup(event) {
      fingers.delete(event.pointerId);
      if (travelled < 4) chosen = nearest(event.offsetX, event.offsetY);
      move(1);
    },
    pointercancel: (event) => fingers.delete(event.pointerId),
    pointerleave: () => showTip(chosen),
    wheel(event) {
      if (view.zoom === 1 && event.deltaY >= 0) return; // so that the page can scroll past
      event.preventDefault();
      const pixels = event.deltaY * (event.deltaMode ? 30 : 1) * (event.ctrlKey ? 5 : 1);
      move(Math.exp(-Math.max(-240, Math.min(240, pixels)) / 300), event.offsetX, event.offsetY);
    },
    keydown(event) {
      const shift = { ArrowLeft: [60, 0], ArrowRight: [-60, 0], ArrowUp: [0, 60], ArrowDown: [0, -60] }[event.key];
      const factor = { "+": 2, "=": 2, "-": 0.5 }[event.key];
      if (event.ctrlKey || event.metaKey || !(factor || (shift && view.zoom > 1))) return;
      event.preventDefault();
      move(factor ?? 1, undefined, undefined, ...(shift ?? []));
    },
  };
  for (const [name, listener] of Object.entries(listeners)) canvas.addEventListener(name, listener, { passive: false });
  for (const [name, factor] of Object.entries({ in: 2, out: 0.5, all: 0 })) {
    part(name).addEventListener("click", () => move(factor));
  }
  part("search").addEventListener("input", search);
  part("layers").addEventListener("change", showTime);
  slider.addEventListener("input", showTime);

  function resize() {
    Object.assign(view, { width: canvas.clientWidth, height: canvas.clientHeight });
    if (view.width <= 2 * MARGIN) return;
    showTip(chosen);
    draw();
  }

  part("live").hidden = false;
  part("still").hidden = true;
  canvas.style.aspectRatio = Math.max(0.8, Math.min(3, extent[0] / extent[1] || 1));
  resize();
  showTime();
  new ResizeObserver(resize).observe(canvas);
})();
