// The tooltip. It tells what was known at the time that the slider shows.
const tip = part("tip");
const linkTo = new Map(targets.map((target, link) => [target, link]));
const chanceLayers = () => ["undetected", "risk"].filter((name) => data[name] && isForeseen());

function aboutArea(area) {
  const lines = [`${words.hosts}: ${areas.hosts[area].toLocaleString("en")}`];
  lines.push(`${casesIn(area, false).toLocaleString("en")} ${words.count} ${data.times[slider.valueAsNumber]}`);
  for (const name of chanceLayers()) {
    const [mean, chance] = [data[name], areas.chances[name]].map((layer) => layer?.labels[layer.of[area]]);
    lines.push(`${words[name]}: ${mean}` + (chance ? `. Chance of at least one: ${chance}` : ""));
  }
  return [areas.ids[area], ...lines];
}

function aboutIndividual(i) {
  const when = (stop) => data.times[stop] + (stop > data.now ? ", after now" : "");
  const isCase = happened(data.case, i);
  const lines = [isCase ? `${words.case}: ${when(data.case[i])}` : `Not ${words.count} ${data.times[slider.valueAsNumber]}`];
  if (happened(data.removed, i)) lines.push(`${words.removed}: ${when(data.removed[i])}`);
  if (empty.has(i) && slider.valueAsNumber === data.now) lines.push(words.empty);
  const layers = areas ? [] : chanceLayers().map((name) => [data[name], words[name]]);
  for (const [layer, title] of [...layers, [data.clusters, data.clusters?.title]]) {
    if (layer && layer.of[i] !== ABSENT) lines.push(`${title}: ${layer.labels[layer.of[i]]}`);
  }
  if (isCase && linkTo.has(i)) lines.push(`Probable source: ${ids[sources[linkTo.get(i)]]} (${linkChances[linkTo.get(i)]})`);
  lines.push(data.axes.map((axis, k) => `${axis} ${data.given[k][i]}`).join(", "));
  return [`${words.one} ${ids[i]}`, ...lines];
}

// A line of the tooltip, which never breaks within a date.
function withWholeDates(text) {
  const row = element("div", "");
  row.append(...text.split(/(\d{4}-\d\d(?:-\d\d)?)/).map((piece, k) => (k % 2 ? element("span", piece, "whole") : piece)));
  return row;
}

// Show the tooltip of one who is in view, and otherwise hide it. On a narrow screen, its style puts it under the map.
function showTip(i) {
  tip.hidden = i === ABSENT || !isInView(spot(i));
  if (tip.hidden) return;
  const [x, y] = spot(i), [heading, ...lines] = isArea(i) ? aboutArea(i - ids.length) : aboutIndividual(i);
  tip.replaceChildren(element("strong", heading), ...lines.map(withWholeDates));
  tip.style.left = "0";
  tip.style.left = `${Math.max(0, Math.min(x + REACH, view.width - tip.offsetWidth))}px`;
  // It may hang below the canvas, which is better than to cover the one that it is about.
  const fitsAbove = y - REACH - tip.offsetHeight > 0, fitsBelow = y + REACH + tip.offsetHeight < view.height;
  tip.style.top = `${fitsAbove && !fitsBelow ? y - REACH - tip.offsetHeight : y + REACH}px`;
}
