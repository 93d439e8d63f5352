// The page's data, its words and numbers, and loading more data.
const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);

/** Names from the maps' makers only ever become text nodes. */
function element(tag, { style = {}, ...properties } = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  Object.assign(node.style, style);
  node.append(...children);
  return node;
}

function swatch({ name, colour }) {
  return element("span", { className: "named" }, element("i", { style: { background: colour } }), element("bdi", {}, name));
}

const say = (phrase, values = {}) => data.words[phrase].replace(/\{(\w+)\}/g, (_, name) => values[name]);
const sum = (values) => values.reduce((total, value) => total + value, 0);
const clamp = (value, low, high) => Math.min(high, Math.max(low, value));

const numberFormats = [];
function number(value, decimals = 0) {
  numberFormats[decimals] ??= new Intl.NumberFormat(data.language, { minimumFractionDigits: decimals, maximumFractionDigits: decimals });
  return numberFormats[decimals].format(value).replace("-", "−");
}

/** A small area keeps decimals, so that it does not read as nothing. */
function size(value) {
  const amount = Math.abs(Math.round(value * 1e4) / 1e4);
  return number(amount ? value : 0, amount >= 10 || Number.isInteger(amount) ? 0 : amount >= 1 ? 1 : 2);
}
const area = (value) => `${size(value)}\u00a0${data.unit}`;
const percent = (part, whole) => (!whole ? "–" : part > 0 && part / whole < 0.0005 ? `<${number(0.1, 1)}` : number((100 * part) / whole, 1));

// Data files are scripts that call receive(), because a page opened from the disk may not fetch.
const waiting = new Map();
function receive(name, value) {
  waiting.get(name)?.(value);
}

const loading = new Map();
function load(name) {
  if (!loading.has(name)) {
    const request = new Promise((resolve, reject) => {
      const script = element("script", { src: `data/${name}.js?v=${data.version}` });
      waiting.set(name, resolve);
      // After receive(), rejecting does nothing. Without it, the server has sent something else than the file.
      script.onload = script.onerror = () => {
        script.remove();
        waiting.delete(name);
        loading.delete(name);
        reject(new Error(`data/${name}.js did not load`));
      };
      document.head.append(script);
    });
    loading.set(name, request);
  }
  return loading.get(name);
}

function showFailure() {
  Object.assign(byId("failure"), { hidden: false, textContent: say("site_failed") });
}

const loadedZones = new Map([[0, Promise.resolve(data.whole)]]);
function loadZone(zone) {
  if (!loadedZones.has(zone)) {
    loadedZones.set(zone, load(`zones/${zone}`));
    loadedZones.get(zone).catch(() => loadedZones.delete(zone));
  }
  return loadedZones.get(zone);
}
