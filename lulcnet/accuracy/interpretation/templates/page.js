// What the page shows, and what its keys and buttons do.

const KEYS = "1234567890QWERTYUIOPASDFGHJKLZXCVBNM";
const byId = id => document.getElementById(id);
const undoStack = [];
let position = Math.min(recall("position") ?? 0, page.points.length - 1);
let anchor = 0; // The selected years run from the anchor to the cursor, as indices of the point's years.
let cursor = 0;
let imagery = null;

const currentPoint = () => page.points[position];
const isSelected = index => index >= Math.min(anchor, cursor) && index <= Math.max(anchor, cursor);

function say(text) {
  byId("message").textContent = text;
  byId("message").hidden = !text;
}

function make(tag, className, text, colour) {
  const node = Object.assign(document.createElement(tag), { className, textContent: text ?? "" });
  if (colour) node.style.setProperty("--colour", colour);
  return node;
}

function goTo(wanted) {
  position = Math.max(0, Math.min(wanted, page.points.length - 1));
  const point = currentPoint();
  const labels = workOn(point).labels;
  anchor = cursor = Math.max(0, labels.findIndex((label, index) => label === null && needsLabel(point, index)));
  imagery = null;
  remember("position", position);
  byId("point").selectedIndex = position;
  byId("comment").value = workOn(point).comment;
  const [longitude, latitude] = point.place ?? [];
  byId("place").textContent = point.place ? `${latitude}, ${longitude}` : "";
  byId("google").hidden = byId("wayback").hidden = !point.place;
  byId("google").href =
    `https://www.google.com/maps/@?api=1&map_action=map&center=${latitude},${longitude}&zoom=18&basemap=satellite`;
  byId("wayback").href = `https://livingatlas.arcgis.com/wayback/#mapCenter=${longitude}%2C${latitude}%2C17`;
  draw();
  if (point.has_imagery) loadImagery(point);
}

function loadImagery(point) {
  const script = Object.assign(document.createElement("script"), { src: `points/${encodeURIComponent(point.id)}.js` });
  script.onload = () => script.remove();
  script.onerror = () => say("The imagery is missing. Keep the folder points beside this page, and unzip both first.");
  document.head.append(script);
}

// Each point's script calls this.
function showImagery(found) {
  const picture = Object.assign(new Image(), { src: found.chips });
  picture.onload = () => {
    if (found.id !== currentPoint().id) return;
    imagery = { ...found, picture };
    draw();
  };
}

function chip(index) {
  const canvas = document.createElement("canvas");
  const zoom = Math.max(1, Math.round(280 / imagery.side));
  const size = (canvas.width = canvas.height = imagery.side * zoom);
  const pen = Object.assign(canvas.getContext("2d"), { imageSmoothingEnabled: false, strokeStyle: "#ffee00", lineWidth: 2 });
  pen.drawImage(imagery.picture, 0, index * imagery.side, imagery.side, imagery.side, 0, 0, size, size);
  pen.strokeRect((size - zoom) / 2 - 2, (size - zoom) / 2 - 2, zoom + 4, zoom + 4);
  pen.ellipse(size / 2, size / 2, imagery.radii[0] * zoom, imagery.radii[1] * zoom, 0, 0, 2 * Math.PI);
  pen.stroke();
  return canvas;
}

function card(year, labels) {
  const point = currentPoint();
  const index = point.years.indexOf(year);
  const node = make("button", "card");
  node.append(make("span", "year", year ?? (index < 0 ? "" : page.question)));
  if (imagery?.years.includes(year)) node.append(chip(imagery.years.indexOf(year)));
  else if (year === null) node.classList.add("wide");
  node.disabled = index < 0;
  if (index < 0) return node;
  const votes = votesIn(point, index);
  if (new Set(votes.map(([, label]) => label)).size > 1) node.classList.add("disputed");
  if (page.is_supervisor && needsLabel(point, index) && labels[index] === null) node.classList.add("undecided");
  for (const [name, label] of votes) {
    const voted = classOf.get(String(label));
    node.append(make("span", "vote", `${name}: ${voted.name.split(" / ")[0]}`, voted.colour));
  }
  const given = classOf.get(String(labels[index]));
  node.append(make("span", "label", given?.name.split(" / ")[0], given?.colour));
  node.setAttribute("aria-pressed", isSelected(index));
  node.onclick = event => select(index, event.shiftKey);
  return node;
}

function drawChart(labels) {
  byId("chart").replaceChildren();
  if (!imagery?.ndvi.some(value => value !== null)) return;
  const add = (parent, tag, attributes, text = "") => {
    const node = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", tag));
    for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
    node.textContent = text;
    return node;
  };
  const { years, ndvi } = imagery;
  const width = byId("chart").clientWidth;
  const lowest = ndvi.some(value => value < -0.2) ? -1 : -0.2;
  const step = (width - 50) / (years.at(-1) - years[0] + 1);
  const x = year => 40 + (year - years[0] + 0.5) * step;
  const y = value => 128 - (104 * (Math.max(-1, Math.min(value, 1)) - lowest)) / (1 - lowest);
  const svg = add(byId("chart"), "svg", { width, height: 150, role: "img", "aria-label": "NDVI at the point" });
  add(svg, "text", { x: 8, y: 14 }, "NDVI at the point");
  for (const tick of [-1, -0.5, 0, 0.5, 1].filter(value => value >= lowest)) {
    add(svg, "line", { x1: 40, x2: width - 10, y1: y(tick), y2: y(tick), stroke: "#e1e5e2" });
    add(svg, "text", { x: 34, y: y(tick) + 4, "text-anchor": "end" }, tick);
  }
  const moves = years.map((year, at) => (ndvi[at] === null ? "" : `${ndvi[at - 1] == null ? "M" : "L"}${x(year)} ${y(ndvi[at])}`));
  add(svg, "path", { d: moves.join(""), fill: "none", stroke: "#1f8d49", "stroke-width": 2 });
  years.forEach((year, at) => {
    const index = currentPoint().years.indexOf(year);
    const fill = classOf.get(String(labels[index]))?.colour ?? "white";
    if (at % Math.ceil(36 / step) === 0) add(svg, "text", { x: x(year), y: 144, "text-anchor": "middle" }, year ?? "");
    if (ndvi[at] !== null) add(svg, "circle", { cx: x(year), cy: y(ndvi[at]), r: 4.5, fill, stroke: "#1d2521" });
    if (index < 0) return;
    const band = { x: x(year) - step / 2, y: 20, width: step, height: 110, fill: "#1769d2", opacity: isSelected(index) ? 0.12 : 0 };
    add(svg, "rect", band).onclick = event => select(index, event.shiftKey);
  });
}

function draw() {
  const point = currentPoint();
  const labels = workOn(point).labels;
  const years = [...new Set([...point.years, ...(imagery?.years ?? [])])].sort((a, b) => a - b);
  byId("cards").style.setProperty("--card", years.length > 12 ? "112px" : "150px");
  byId("cards").replaceChildren(...years.map(year => card(year, labels)));
  drawChart(labels);
}

function showProgress(points) {
  for (const point of points) {
    const option = byId("point").options[page.points.indexOf(point)];
    option.dataset.finished = isFinished(point);
    option.text = `Point ${point.id}${isFinished(point) ? " ✓" : ""}`;
  }
  const finished = byId("point").querySelectorAll("[data-finished=true]").length;
  byId("progress").textContent = `${finished} of ${page.points.length} points finished`;
}

function select(index, extend) {
  cursor = Math.max(0, Math.min(index, currentPoint().years.length - 1));
  if (!extend) anchor = cursor;
  draw();
}

function giveLabel(label, onward) {
  const point = currentPoint();
  const work = workOn(point);
  const last = onward ? point.years.length - 1 : Math.max(anchor, cursor);
  undoStack.push({ position, labels: [...work.labels] });
  work.labels.fill(label, Math.min(anchor, cursor), last + 1);
  keep(point, work);
  showProgress([point]);
  if (label === null || onward) draw();
  else select(last + 1, false);
}

function undo() {
  const before = undoStack.pop();
  if (!before) return;
  const point = page.points[before.position];
  keep(point, { ...workOn(point), labels: before.labels });
  showProgress([point]);
  goTo(before.position);
}

function save() {
  const name = page.is_supervisor ? "supervisor" : byId("name").value.trim();
  if (!name || (!page.is_supervisor && /supervisor/i.test(name))) {
    say("Type your own name first. The file is named after you.");
    return byId("name").focus();
  }
  const href = URL.createObjectURL(new Blob([toCsv(name)], { type: "text/csv" }));
  const download = `${name.replace(/[^\p{L}\p{N}_-]+/gu, "_")}.csv`;
  Object.assign(document.createElement("a"), { href, download }).click();
  say(`Your browser has been given ${download} to save. ${byId("progress").textContent}.`);
}

async function openFile(file) {
  try {
    const { works, differing, name } = fromCsv(await file.text());
    works.forEach((work, point) => keep(point, work));
    if (!byId("name").value) remember("name", (byId("name").value = name));
    showProgress(page.points);
    goTo(position);
    say(`Opened ${file.name}.` + (differing ? ` ${differing} of its labels differ from those on this page, which were kept.` : ""));
  } catch (error) {
    say(`${file.name} was not opened, and nothing has changed. ${error.message}`);
  }
}

function onKey(event) {
  if (event.target.matches("input:not([type]), select, summary, a") || event.altKey) return;
  const isCommand = event.ctrlKey || event.metaKey;
  // The code names the key itself, so Shift and 1 is still 1.
  const pressed = event.code.match(/^(?:Digit|Numpad)(\d)$/)?.[1] ?? event.key.toUpperCase();
  const chosen = pressed.length === 1 && page.classes[KEYS.indexOf(pressed)];
  if (isCommand && pressed === "Z") undo();
  else if (isCommand && pressed === "S") save();
  else if (isCommand) return;
  else if (chosen) giveLabel(chosen.label, event.shiftKey || byId("onward").checked);
  else if (event.key === "ArrowRight") select(cursor + 1, event.shiftKey);
  else if (event.key === "ArrowLeft") select(cursor - 1, event.shiftKey);
  else if (event.key === "Enter") goTo(position + (event.shiftKey ? -1 : 1));
  else if (event.key === "Delete" || event.key === "Backspace") giveLabel(null, event.shiftKey);
  else return;
  event.preventDefault();
}

page.classes.forEach((one, index) => {
  const button = make("button", "", "", one.colour);
  button.append(make("kbd", "", KEYS[index]), make("span", "", one.name));
  button.onclick = event => giveLabel(one.label, event.shiftKey || byId("onward").checked);
  byId("classes").append(button);
});
byId("point").append(...page.points.map(() => new Option()));
byId("point").onchange = event => {
  goTo(event.target.selectedIndex);
  event.target.blur();
};
byId("previous").onclick = () => goTo(position - 1);
byId("next").onclick = () => goTo(position + 1);
byId("unfinished").onclick = () => {
  const order = page.points.map((_, step) => (position + 1 + step) % page.points.length);
  goTo(order.find(index => !isFinished(page.points[index])) ?? position);
};
byId("clear").onclick = () => giveLabel(null, byId("onward").checked);
byId("undo").onclick = undo;
byId("save").onclick = save;
byId("open").onclick = () => byId("file").click();
byId("file").onchange = event => openFile(event.target.files[0]).then(() => (event.target.value = ""));
byId("name").value = recall("name") ?? "";
byId("name").oninput = event => remember("name", event.target.value);
byId("comment").oninput = event => keep(currentPoint(), { ...workOn(currentPoint()), comment: event.target.value });
for (const input of [byId("name"), byId("comment")]) input.onkeyup = event => event.key === "Enter" && input.blur();
for (const link of [byId("google"), byId("wayback")]) link.onclick = () => link.blur();
addEventListener("keydown", onKey);
addEventListener("resize", draw);
addEventListener("beforeunload", event => unstored.size && event.preventDefault());
showProgress(page.points);
goTo(position);
