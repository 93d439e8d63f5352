"use strict";
// The labels that have been given. They are kept in the browser's storage, and written to and read from CSV.

const page = JSON.parse(document.getElementById("data").textContent);
const classOf = new Map(page.classes.map(one => [String(one.label), one]));
const LABEL_COLUMN = "reference";
const COLUMNS = ["id", "year", LABEL_COLUMN, "interpreter", "comment", "design"];

// Each point has an entry of its own, so that two open tabs cannot overwrite each other's points.
const unstored = new Map();
function recall(name) {
  if (unstored.has(name)) return JSON.parse(unstored.get(name));
  try {
    return JSON.parse(localStorage.getItem(`lulcnet/${page.storage_key}/${name}`));
  } catch {
    return null;
  }
}

function remember(name, value) {
  try {
    localStorage.setItem(`lulcnet/${page.storage_key}/${name}`, JSON.stringify(value));
    unstored.delete(name);
  } catch {
    unstored.set(name, JSON.stringify(value));
    say("This browser cannot keep your work. Save it as a file before you close the tab.");
  }
}

function workOn(point) {
  const labels = point.years.map((_, index) => point.labels[index] ?? null);
  return recall(`point/${point.id}`) ?? { labels, comment: "" };
}

function keep(point, work) {
  remember(`point/${point.id}`, work);
}

function votesIn(point, index) {
  return Object.entries(point.votes[index] ?? {});
}

function hasMajority(point, index) {
  const labels = votesIn(point, index).map(([, label]) => label);
  return labels.some(label => {
    const count = labels.filter(other => other === label).length;
    return count >= 2 && 2 * count > labels.length;
  });
}

function needsLabel(point, index) {
  return !page.is_supervisor || (votesIn(point, index).length > 0 && !hasMajority(point, index));
}

function isFinished(point) {
  return workOn(point).labels.every((label, index) => label !== null || !needsLabel(point, index));
}

function csvCell(value) {
  // The apostrophe keeps a spreadsheet from running text as a formula.
  const text = String(value ?? "").replace(/^(?= *[=+\-@\t\r])/, "'");
  return /[",;\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

function toCsv(name) {
  const rows = page.points.flatMap(point => {
    const work = workOn(point);
    return point.years.map((year, at) => [point.id, year, work.labels[at], name, at ? "" : work.comment, page.design]);
  });
  const hasYears = page.points.some(point => point.years[0] !== null);
  const kept = row => row.filter((_, column) => hasYears || COLUMNS[column] !== "year");
  return "\ufeff" + [COLUMNS, ...rows].map(row => kept(row).map(csvCell).join(",")).join("\r\n") + "\r\n";
}

function parseCsv(text) {
  const separator = text.match(/[,;\t]/)?.[0] ?? ",";
  const cell = new RegExp(`(?:"((?:[^"]|"")*)"|([^${separator}\\r\\n]*))(${separator}|\\r\\n|\\r|\\n|$)`, "gy");
  const rows = [[]];
  for (const [, quoted, plain, end] of text.matchAll(cell)) {
    rows.at(-1).push((quoted?.replaceAll('""', '"') ?? plain).replace(/^'(?= *[=+\-@\t\r])/, "").trim());
    if (end !== separator) rows.push([]);
  }
  const [header = [], ...body] = rows.filter(row => row.some(Boolean));
  return body.map(row => Object.fromEntries(header.map((name, column) => [name.toLowerCase(), row[column] ?? ""])));
}

// Returns the work in a saved file, or throws before anything has changed. Labels given here are never replaced.
function fromCsv(text) {
  const rows = parseCsv(text.replace(/^\ufeff/, ""));
  const points = new Map(page.points.map(point => [point.id, point]));
  if (!rows.length || !(LABEL_COLUMN in rows[0]) || rows.some(row => (row.design ?? "") !== page.design)) {
    throw new Error("It was not saved from this sample's page.");
  }
  const works = new Map();
  let differing = 0;
  for (const row of rows) {
    const point = points.get(row.id);
    const index = point ? point.years.findIndex(year => String(year ?? "") === (row.year ?? "")) : -1;
    if (index < 0) throw new Error(`This page has no point ${row.id} in ${row.year || "no year"}.`);
    const label = row[LABEL_COLUMN] ? classOf.get(row[LABEL_COLUMN])?.label : null;
    if (label === undefined) throw new Error(`Point ${row.id} has the class ${row[LABEL_COLUMN]}, which is not listed.`);
    if (!works.has(point)) works.set(point, workOn(point));
    const work = works.get(point);
    differing += label !== null && work.labels[index] !== null && work.labels[index] !== label;
    work.labels[index] ??= label;
    work.comment ||= row.comment ?? "";
  }
  return { works, differing, name: rows[0].interpreter ?? "" };
}
