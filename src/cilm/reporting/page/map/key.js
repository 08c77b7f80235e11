// The key, and the caption of the slider. Both say only what the map now shows.
function keyEntry(...parts) {
  const entry = element("span", "");
  entry.append(...parts);
  return entry;
}

function swatch(background, shape = "") {
  const mark = element("span", "", `swatch ${shape}`);
  mark.style.background = background;
  return mark;
}

function keyOfPopulation() {
  const entries = [], isRemoved = (i) => happened(data.removed, i), isCase = (i) => happened(data.case, i);
  if (isOn("cases")) {
    entries.push(keyEntry(swatch(COLOURS.case, "square"), "Case"));
    if (everyone.some((i) => isCase(i) && isRemoved(i))) {
      entries.push(keyEntry(swatch(COLOURS.past, "square"), `Case, ${words.removed.toLowerCase()}`));
    }
    if (!areas && everyone.some((i) => !isCase(i) && isRemoved(i))) entries.push(keyEntry("× Other removal"));
    if (words.counts) entries.push(keyEntry(words.counts));
  }
  if (empty.size && slider.valueAsNumber === data.now) entries.push(keyEntry(swatch(COLOURS.empty), "Empty"));
  if (areas) entries.push(keyEntry(swatch(COLOURS.other, "square"), words.density));
  else entries.push(keyEntry(swatch(COLOURS.other), isOn("cases") ? "Other" : `${words.one}, whether a case or not`));
  return entries;
}

function keyOfColours() {
  const layer = chancesShown();
  if (layer) {
    const levels = layer.ranges.map((range, below) => keyEntry(swatch(heatOf(layer, below + 1), areas ? "square" : ""), range));
    const entry = keyEntry(`${words[colouring()]}:`, ...levels);
    entry.className = "levels";
    return [entry];
  }
  if (colouring() === "clusters") {
    return [keyEntry(swatch(`${data.clusters.colours[0]}55`), `${data.clusters.title}. Colours repeat`)];
  }
  return colouring() ? [keyEntry(`Chances are drawn from ${data.times[data.now]} on`)] : [];
}

function showKey() {
  const entries = keyOfPopulation();
  if (isOn("visits") && isForeseen()) entries.push(keyEntry(element("span", "1", "pin"), words.visits));
  if (isOn("links")) entries.push(keyEntry("→ From a source that is more likely than not"));
  if (sharing.size < ids.length) entries.push(keyEntry("Those who share a position are fanned out"));
  part("key").replaceChildren(...entries, ...keyOfColours());

  const stop = slider.valueAsNumber, after = stop > data.now ? ", after now" : stop === data.now ? " (now)" : "";
  part("when").textContent = `${data.counts[stop].toLocaleString("en")} ${words.count} ${data.times[stop]}${after}`;
  slider.setAttribute("aria-valuetext", data.times[stop]);
}
