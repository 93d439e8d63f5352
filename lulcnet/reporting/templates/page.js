"use strict";
const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const panes = [...document.querySelectorAll(".pane")];
const slider = byId("year");
const FRAME_MILLISECONDS = Math.min(1200, Math.max(350, 9000 / data.years.length));

function showFrame(pane, layer, at) {
  const image = pane.querySelector("img");
  image.hidden = at === null;
  if (at !== null && image.getAttribute("src") !== layer.frames[at]) image.src = layer.frames[at];
  image.alt = pane.querySelector("figcaption").textContent = `${layer.name} ${layer.years[at] ?? ""}`.trim();
}

function showYear() {
  const index = slider ? slider.valueAsNumber : 0;
  const beside = byId("layer")?.value ?? (data.layers.imagery ? "imagery" : "first");
  showFrame(byId("main"), data.layers.map, index);
  if (byId("beside")) {
    const layer = data.layers[beside];
    showFrame(byId("beside"), layer ?? data.layers.map, layer ? layer.at[index] : 0);
  }
  for (const part of document.querySelectorAll("[data-layer]")) part.hidden = part.dataset.layer !== beside;
  if (slider) {
    byId("shown").value = data.years[index];
    slider.setAttribute("aria-valuetext", data.years[index]);
  }
}

let timer = null;
function setPlaying(playing) {
  clearInterval(timer);
  timer = playing ? setInterval(advance, FRAME_MILLISECONDS) : null;
  byId("play").textContent = byId("play").dataset[playing ? "pause" : "play"];
  if (playing && slider.value === slider.max) advance();
}

function advance() {
  slider.value = (slider.valueAsNumber + 1) % data.years.length;
  showYear();
  if (slider.value === slider.max) setPlaying(false);
}

// Both panes share one view. Its centre is in fractions of the picture.
const view = { zoom: 1, x: 0.5, y: 0.5 };
function showView() {
  const half = 0.5 / view.zoom;
  for (const axis of "xy") view[axis] = Math.min(1 - half, Math.max(half, view[axis]));
  for (const pane of panes) {
    const image = pane.querySelector("img");
    image.style.transform = `scale(${view.zoom}) translate(${100 * (half - view.x)}%, ${100 * (half - view.y)}%)`;
    image.classList.toggle("blocky", image.clientWidth * view.zoom > 1.5 * image.naturalWidth);
    pane.classList.toggle("zoomed", view.zoom > 1);
    if (data.metres) showScale(pane.querySelector(".scale"), data.metres / view.zoom);
  }
  byId("zoom-in").disabled = view.zoom >= data.zoom;
  byId("zoom-out").disabled = view.zoom <= 1;
}

function showScale(bar, across) {
  const power = 10 ** Math.floor(Math.log10(across / 4));
  const metres = power * [5, 2, 1].find((factor) => factor * power <= across / 4);
  bar.style.width = `${(100 * metres) / across}%`;
  bar.textContent = metres >= 1000 ? `${metres / 1000} km` : `${metres} m`;
  bar.hidden = false;
}

function zoomBy(factor) {
  view.zoom = Math.min(data.zoom, Math.max(1, view.zoom * factor));
  showView();
}

for (const pane of panes) {
  const frame = pane.querySelector(".window");
  let last = null;
  frame.addEventListener("pointerdown", (event) => {
    frame.setPointerCapture(event.pointerId);
    last = event;
  });
  frame.addEventListener("pointermove", (event) => {
    if (!frame.hasPointerCapture(event.pointerId)) return;
    view.x -= (event.clientX - last.clientX) / frame.clientWidth / view.zoom;
    view.y -= (event.clientY - last.clientY) / frame.clientHeight / view.zoom;
    last = event;
    showView();
  });
  frame.addEventListener("dblclick", (event) => {
    const box = frame.getBoundingClientRect();
    view.x += ((event.clientX - box.left) / box.width - 0.5) / view.zoom;
    view.y += ((event.clientY - box.top) / box.height - 0.5) / view.zoom;
    zoomBy(2);
  });
  pane.querySelector("img").addEventListener("load", showView);
}

slider?.addEventListener("input", () => {
  setPlaying(false);
  showYear();
});
byId("play")?.addEventListener("click", () => setPlaying(timer === null));
byId("layer")?.addEventListener("change", showYear);
byId("zoom-in").addEventListener("click", () => zoomBy(2));
byId("zoom-out").addEventListener("click", () => zoomBy(0.5));
byId("period")?.addEventListener("change", ({ target }) => {
  document.querySelectorAll(".period").forEach((period, index) => (period.hidden = index !== target.selectedIndex));
});
document.body.classList.add("live");
showYear();
showView();
