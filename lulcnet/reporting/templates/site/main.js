// Joins the controls to the map and the charts. The address keeps the view, so that it can be sent to someone.
const slider = byId("year");
// One picker is beside the map, and its copy beside the charts.
const pickers = [byId("zone"), byId("chart-zone")];
pickers[1].append(...pickers[0].cloneNode(true).children);
pickers[1].value = 0;
const zoneNames = new Map([[0, say("site_whole")], ...data.layers.flatMap(({ zones }) => zones)]);
const asked = new URLSearchParams(location.hash.slice(1));
const state = { figures: data.whole, alone: null, playing: null, saving: null, isReady: false };
const ZONE_KEYS = ["zone", "zone_2"];
const FRAME_MILLISECONDS = clamp(12000 / data.years.length, 350, 1200);

function saveView() {
  clearTimeout(state.saving);
  if (!state.isReady) return;
  state.saving = setTimeout(() => {
    const view = new URLSearchParams({ year: data.years[slider.valueAsNumber] });
    if (map.zone) view.set(ZONE_KEYS[map.outlines.get(map.zone).layer], zoneNames.get(map.zone));
    if (!map.isWhole) view.set("at", [map.x.toFixed(1), map.y.toFixed(1), map.scale.toPrecision(4)].join("_"));
    history.replaceState(null, "", `#${view}`);
  }, 400);
}

const map = new MapView(byId("map"), { onPick: pickPixel, onMove: saveView });

function showYear() {
  const time = slider.valueAsNumber;
  const changed = palette((place) => state.alone === null || place === state.alone);
  map.look = { time, changed, unchanged: byId("only-change").checked ? palette(() => false) : changed };
  map.redraw();
  byId("shown").value = data.years[time];
  slider.setAttribute("aria-valuetext", data.years[time]);
  showYearFigures(state.figures, time);
  for (const node of document.querySelectorAll("[data-time]")) node.classList.toggle("now", +node.dataset.time === time);
  saveView();
}

async function chooseZone(zone, isFitted = true) {
  map.zone = zone;
  for (const picker of pickers) picker.value = zone;
  const figures = await loadZone(zone).catch(showFailure);
  if (!figures || map.zone !== zone) return;
  state.figures = figures;
  byId("zone-name").textContent = zoneNames.get(zone);
  showZoneCharts(figures);
  showYear();
  if (map.outlines.has(zone)) map.refine(zone);
  if (isFitted) map.fit(figures.outline.length ? outlineOf(figures.outline).box : undefined);
}

async function pickPixel(across, down) {
  const [x, y] = [Math.floor(across), Math.floor(down)];
  if (!map.tiles || x < 0 || y < 0 || x >= data.width || y >= data.height) return;
  const marker = (map.marker = [x, y]);
  map.redraw();
  const [places, zones] = await Promise.all([map.tiles.history(x, y), map.zonesAt(x + 0.5, y + 0.5)]);
  if (!places || map.marker !== marker) return;
  showHistory(x, y, places);
  const buttons = zones.map((zone) => element("button", { type: "button", onclick: () => chooseZone(zone) }, zoneNames.get(zone)));
  byId("pixel-zones").replaceChildren(...buttons);
  showYear();
}

function setPlaying(isPlaying) {
  clearInterval(state.playing);
  state.playing = isPlaying ? setInterval(advance, FRAME_MILLISECONDS) : null;
  byId("play").textContent = say(isPlaying ? "pause" : "play");
  if (isPlaying && slider.value === slider.max) advance();
}

function advance() {
  slider.value = (slider.valueAsNumber + 1) % data.years.length;
  showYear();
  if (slider.value === slider.max) setPlaying(false);
}

function showAlone(place) {
  state.alone = state.alone === place ? null : place;
  [...byId("classes").tBodies[0].rows].forEach((row, index) => {
    row.querySelector("button").setAttribute("aria-pressed", index === state.alone);
    row.classList.toggle("faded", state.alone !== null && index !== state.alone);
  });
  showYear();
}

for (const type of ["input", "change"]) slider.addEventListener(type, () => (setPlaying(false), showYear()));
byId("play").addEventListener("click", () => setPlaying(!state.playing));
byId("zoom-in").addEventListener("click", () => map.zoomBy(2));
byId("zoom-out").addEventListener("click", () => map.zoomBy(0.5));
byId("fit").addEventListener("click", () => map.fit());
for (const picker of pickers) picker.addEventListener("change", () => chooseZone(+picker.value));
byId("only-change").addEventListener("change", showYear);
byId("boundaries").addEventListener("change", ({ target }) => ((map.showsBoundaries = target.checked), map.redraw()));
byId("classes").querySelectorAll("button").forEach((button, place) => button.addEventListener("click", () => showAlone(place)));
document.addEventListener("click", ({ target }) => {
  const time = target.closest("[data-time]")?.dataset.time;
  if (time !== undefined) (slider.value = time), setPlaying(false), showYear();
});

async function start() {
  const time = data.years.indexOf(+asked.get("year"));
  if (time >= 0) slider.value = time;
  showZoneCharts(data.whole);
  showYear();
  const [index, boundaries] = await Promise.all([load("tiles/index"), load("boundaries")]);
  map.tiles = new TileStore(index, () => map.redraw());
  map.tiles.request(data.topLevel, 0, 0);
  data.layers.forEach(({ zones }, layer) => {
    for (const [zone] of zones) map.outlines.set(zone, { layer, ...outlineOf(boundaries[zone]) });
  });
  const at = (asked.get("at") ?? "").split("_").map(Number);
  const hasView = at.length === 3 && at.every(Number.isFinite);
  if (hasView) map.moveTo(...at);
  const [zone] = data.layers.flatMap(({ zones }, layer) => zones.find(([, name]) => name === asked.get(ZONE_KEYS[layer])) ?? []);
  if (zone) await chooseZone(zone, !hasView);
  map.redraw();
  state.isReady = true;
}
const started = start().catch(showFailure);
