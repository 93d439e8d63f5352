// The figures of a zone, and the history of a pixel.

/** Round values from 0 to `largest` or just above. */
function ticks(largest) {
  const rough = (largest || 1) / 6;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => power * factor >= rough * (1 - 1e-9));
  return Array.from({ length: Math.ceil((largest || 1) / step - 1e-9) + 1 }, (_, index) => index * step);
}

/** Stacked columns of rows[column][series]. A click on a column goes to the year at its index plus `offset`. */
function drawColumns(chart, labels, series, rows, offset = 0, hatched = []) {
  const marks = ticks(Math.max(...rows.map(sum)));
  const share = (value) => `${(100 * value) / marks.at(-1)}%`;
  const room = 4 / Math.max(...labels.map((label) => label.length));
  const isLabelled = (index, most) => (labels.length - 1 - index) % Math.ceil(labels.length / (most * room)) === 0;
  const stacks = rows.map((row, index) => {
    const parts = row.flatMap((value, at) => {
      const title = `${labels[index]} · ${series[at].name}: ${area(value)}`;
      return value ? [element("i", { title, style: { height: share(value), background: series[at].colour } })] : [];
    });
    const label = element("span", { className: `${isLabelled(index, 8) ? "wide" : ""} ${isLabelled(index, 5) ? "narrow" : ""}` }, labels[index]);
    const stack = element("div", { className: `stack ${hatched.includes(index) ? "provisional" : ""}` }, ...parts, label);
    stack.dataset.time = index + offset;
    return stack;
  });
  const axis = marks.map((mark) => element("span", { style: { bottom: share(mark) } }, size(mark)));
  const widest = marks.map(size).sort((a, b) => b.length - a.length)[0];
  chart.replaceChildren(
    element("div", { className: "axis" }, element("b", {}, widest), ...axis),
    element("div", { className: "plot" }, ...marks.map((mark) => element("hr", { style: { bottom: share(mark) } })), ...stacks),
  );
}

const areasIn = (figures, time) => figures.areas.map((sizes) => sizes[time]);

/** What does not depend on the year. */
function showZoneCharts(figures) {
  const { years, loss } = data;
  const rows = years.map((_, time) => areasIn(figures, time));
  drawColumns(byId("area-chart"), years.map(String), data.classes, rows);
  const [least, most] = [Math.min(...rows.map(sum)), Math.max(...rows.map(sum))];
  byId("gaps").textContent = most - least > 0.001 * most ? say("gaps_vary", { least: area(least), most: area(most) }) : "";
  if (loss) {
    // Periods may differ in length, so the chart shows rates.
    const rates = figures.losses.map((sizes, at) => sizes.map((lost) => lost / (years[at + 1] - years[at])));
    drawColumns(byId("loss-chart"), loss.labels, loss.series, rates, 1, loss.provisional);
  }
  const changes = figures.changes.map(([old, now, changed]) => {
    const bar = element("span", { className: "bar" }, element("i", { style: { width: `${(100 * changed) / figures.changes[0][2]}%` } }));
    const classes = [old, now].map((place) => element("td", {}, swatch(data.classes[place])));
    return element("tr", {}, ...classes, element("td", { className: "number" }, size(changed)), element("td", { className: "optional" }, bar));
  });
  const none = element("tr", {}, element("td", { colSpan: 4 }, say("site_unchanged")));
  byId("changes").tBodies[0].replaceChildren(...(changes.length ? changes : [none]));
}

function showYearFigures(figures, time) {
  const { years, loss } = data;
  const sizes = areasIn(figures, time);
  const mapped = sum(sizes);
  byId("table-year").textContent = years[time];
  [...byId("classes").tBodies[0].rows].forEach(({ cells }, place) => {
    cells[1].textContent = size(sizes[place]);
    cells[2].textContent = percent(sizes[place], mapped);
  });
  const cards = [[say("mapped_area"), area(mapped), say("in_year", { year: years[time] })]];
  if (loss) {
    const vegetationIn = (at) => sum(areasIn(figures, at).filter((_, place) => loss.vegetation.includes(data.classes[place].code)));
    const [now, net] = [vegetationIn(time), vegetationIn(time) - vegetationIn(0)];
    const since = time ? `\n${say("site_since", { area: (net > 0 ? "+" : "") + area(net), year: years[0] })}` : "";
    const name = say("cover_in", { name: loss.vegetation_name, year: years[time] });
    cards.push([name, area(now), say("of_mapped", { share: `${percent(now, mapped)}%` }) + since]);
    const lost = sum(figures.losses.flat());
    const rate = say("site_a_year", { area: area(lost / (years.at(-1) - years[0])) });
    const unsure = sum(loss.provisional.flatMap((at) => figures.losses[at]));
    const caveat = unsure ? `\n${say("site_provisional", { area: area(unsure) })}` : "";
    cards.push([say("site_lost", { first: years[0], last: years.at(-1) }), area(lost), rate + caveat]);
  }
  byId("cards").replaceChildren(
    ...cards.map(([name, value, detail]) =>
      element("div", {}, element("dt", {}, name), element("dd", { className: "value" }, value), element("dd", {}, detail)),
    ),
  );
}

/** A pixel's latitude and longitude, interpolated in a lattice of exact ones. */
function coordinatesOf(x, y) {
  if (!data.coordinates) return `x ${x}, y ${y}`;
  const cells = data.coordinates[0].length - 1;
  const [across, down] = [((x + 0.5) / data.width) * cells, ((y + 0.5) / data.height) * cells];
  const [col, row] = [Math.floor(across), Math.floor(down)];
  const along = (line) => line[col] + (line[col + 1] - line[col]) * (across - col);
  const [longitude, latitude] = data.coordinates.map((lines) => along(lines[row]) + (along(lines[row + 1]) - along(lines[row])) * (down - row));
  const degrees = (value, sides) => `${number(Math.abs(value), 4)}° ${say(sides).split(" ")[+(value < 0)]}`;
  return `${degrees(latitude, "north_south")}, ${degrees(((longitude + 540) % 360) - 180, "east_west")}`;
}

/** `places` are the pixel's classes by year. Years of one class in a row are one line. */
function showHistory(x, y, places) {
  const classes = places.map((place) => data.classes[place] ?? { name: say("no_data"), colour: "#ffffff" });
  byId("place").textContent = coordinatesOf(x, y);
  const cells = classes.map(({ name, colour }, time) => {
    const cell = element("i", { title: `${data.years[time]}: ${name}`, style: { background: colour } });
    cell.dataset.time = time;
    return cell;
  });
  byId("strip").replaceChildren(...cells);
  const starts = places.flatMap((place, time) => (time && place === places[time - 1] ? [] : [time]));
  const spells = starts.map((start, index) => {
    const end = (starts[index + 1] ?? places.length) - 1;
    const span = start === end ? `${data.years[start]}` : `${data.years[start]}–${data.years[end]}`;
    return element("li", {}, element("span", {}, `${span} `), swatch(classes[start]));
  });
  byId("spells").replaceChildren(...spells);
}
