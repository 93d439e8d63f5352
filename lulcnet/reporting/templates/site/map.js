// The map: drawing, moving and zooming. Places are in the map's own pixels, so nothing is reprojected.
const STRETCH = data.pixelMetres ? data.pixelMetres[0] / data.pixelMetres[1] : 1;
const MAX_SCALE = 48;
const MAX_FINE_OUTLINES = 24;

function outlineOf(rings) {
  const path = new Path2D();
  const box = [Infinity, Infinity, -Infinity, -Infinity];
  for (const ring of rings) {
    for (let at = 0, x = 0, y = 0; at < ring.length; at += 2) {
      x += ring[at] / data.outlineSteps;
      y += ring[at + 1] / data.outlineSteps;
      at ? path.lineTo(x, y) : path.moveTo(x, y);
      box.splice(0, 4, Math.min(box[0], x), Math.min(box[1], y), Math.max(box[2], x), Math.max(box[3], y));
    }
    path.closePath();
  }
  return { path, box };
}

class MapView {
  constructor(canvas, { onPick, onMove }) {
    Object.assign(this, { canvas, onPick, onMove, context: canvas.getContext("2d"), outlines: new Map() });
    Object.assign(this, { zone: 0, marker: null, showsBoundaries: true, frame: null, tiles: null });
    this.fit();
    new ResizeObserver(() => (this.isWhole ? this.fit() : this.redraw())).observe(canvas);
    this.listen();
  }

  scaleFor([left, top, right, bottom]) {
    return 0.94 * Math.min(this.canvas.clientWidth / STRETCH / (right - left), this.canvas.clientHeight / (bottom - top));
  }

  fit(box) {
    const [left, top, right, bottom] = box ?? [0, 0, data.width, data.height];
    this.moveTo((left + right) / 2, (top + bottom) / 2, this.scaleFor([left, top, right, bottom]), !box);
  }

  /** Centre the view on a place, with so many CSS pixels to a pixel of the map. */
  moveTo(x, y, scale = this.scale, isWhole = false) {
    Object.assign(this, { x: clamp(x, 0, data.width), y: clamp(y, 0, data.height), scale: this.allowed(scale), isWhole });
    this.redraw();
    this.onMove();
  }

  allowed(scale) {
    const whole = this.scaleFor([0, 0, data.width, data.height]);
    return clamp(scale, whole / 2, Math.max(MAX_SCALE, whole));
  }

  /** Zoom, keeping the place under a point of the canvas where it is. */
  zoomBy(factor, left = this.canvas.clientWidth / 2, top = this.canvas.clientHeight / 2) {
    const [x, y] = this.placeAt(left, top);
    const shrink = this.scale / this.allowed(this.scale * factor);
    this.moveTo(x + (this.x - x) * shrink, y + (this.y - y) * shrink, this.scale / shrink);
  }

  panBy(right, down) {
    this.moveTo(this.x - right / this.scale / STRETCH, this.y - down / this.scale);
  }

  placeAt(left, top) {
    const { clientWidth, clientHeight } = this.canvas;
    return [this.x + (left - clientWidth / 2) / this.scale / STRETCH, this.y + (top - clientHeight / 2) / this.scale];
  }

  listen() {
    const { canvas } = this;
    const pointers = new Map();
    let travelled = 0;
    const pointOf = (event) => {
      const { left, top } = canvas.getBoundingClientRect();
      return [event.clientX - left, event.clientY - top];
    };
    const distance = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);
    canvas.addEventListener("pointerdown", (event) => {
      if (event.button) return;
      canvas.setPointerCapture(event.pointerId);
      travelled = pointers.size ? Infinity : 0;
      pointers.set(event.pointerId, pointOf(event));
    });
    canvas.addEventListener("pointermove", (event) => {
      const [was, now] = [pointers.get(event.pointerId), pointOf(event)];
      if (!was) return;
      const other = [...pointers].find(([id]) => id !== event.pointerId)?.[1];
      pointers.set(event.pointerId, now);
      travelled += distance(was, now);
      canvas.classList.toggle("dragging", travelled > 5);
      this.panBy((now[0] - was[0]) / pointers.size, (now[1] - was[1]) / pointers.size);
      if (other) this.zoomBy((distance(now, other) || 1) / (distance(was, other) || 1), (now[0] + other[0]) / 2, (now[1] + other[1]) / 2);
    });
    for (const type of ["pointerup", "pointercancel"]) {
      canvas.addEventListener(type, (event) => (pointers.delete(event.pointerId), canvas.classList.remove("dragging")));
    }
    canvas.addEventListener("click", (event) => {
      if (travelled <= 5) this.onPick(...this.placeAt(...pointOf(event)));
      travelled = 0;
    });
    canvas.addEventListener("dblclick", (event) => this.zoomBy(2, ...pointOf(event)));
    canvas.addEventListener("wheel", (event) => {
      event.preventDefault();
      this.zoomBy(2 ** clamp(-event.deltaY / (event.deltaMode ? 8 : 240), -1, 1), ...pointOf(event));
    }, { passive: false });
    canvas.addEventListener("keydown", (event) => {
      const step = { ArrowLeft: [80, 0], ArrowRight: [-80, 0], ArrowUp: [0, 80], ArrowDown: [0, -80] }[event.key];
      const factor = { "+": 2, "=": 2, "-": 0.5 }[event.key];
      if (event.ctrlKey || event.metaKey || !(step || factor || event.key === "Enter")) return;
      event.preventDefault();
      step ? this.panBy(...step) : factor ? this.zoomBy(factor) : this.onPick(this.x, this.y);
    });
  }

  redraw() {
    this.frame ??= requestAnimationFrame(() => ((this.frame = null), this.draw()));
  }

  draw() {
    const { canvas, context } = this;
    const ratio = Math.min(devicePixelRatio, 2);
    canvas.width = Math.round(canvas.clientWidth * ratio);
    canvas.height = Math.round(canvas.clientHeight * ratio);
    const [left, top] = this.placeAt(0, 0);
    const [across, down] = [this.scale * ratio * STRETCH, this.scale * ratio];
    const view = [left, top, ...this.placeAt(canvas.clientWidth, canvas.clientHeight)];
    const toCanvas = new DOMMatrix([across, 0, 0, down, -left * across, -top * down]);
    context.imageSmoothingEnabled = false;
    if (this.tiles && this.look) this.drawTiles(view, toCanvas, ratio);
    this.drawBoundaries(view, toCanvas, ratio);
    if (this.marker) {
      const { x, y } = toCanvas.transformPoint({ x: this.marker[0] + 0.5, y: this.marker[1] + 0.5 });
      const [width, height] = [Math.max(across, 9 * ratio), Math.max(down, 9 * ratio)];
      const square = new Path2D();
      square.rect(x - width / 2, y - height / 2, width, height);
      this.stroke(square, 2 * ratio, "#111", true);
    }
    this.drawScale();
  }

  drawTiles(view, toCanvas, ratio) {
    const level = clamp(Math.round(-Math.log2(this.scale * Math.min(ratio, 1.4))), 0, data.topLevel);
    const span = SIDE * 2 ** level;
    for (let row = Math.max(0, Math.floor(view[1] / span)); row * span < view[3]; row++) {
      for (let col = Math.max(0, Math.floor(view[0] / span)); col * span < view[2]; col++) {
        if (!this.tiles.exists(level, row, col)) continue;
        this.tiles.request(level, row, col);
        // Edges on whole pixels of the screen leave no seam between tiles.
        const [x, right] = [col, col + 1].map((edge) => Math.round(edge * span * toCanvas.a + toCanvas.e));
        const [y, bottom] = [row, row + 1].map((edge) => Math.round(edge * span * toCanvas.d + toCanvas.f));
        // Until a tile arrives, its part of a coarser one stands in.
        for (let up = 0; level + up <= data.topLevel; up++) {
          const tile = this.tiles.peek(level + up, row >> up, col >> up);
          if (!tile) continue;
          const part = SIDE / 2 ** up;
          const source = [(col % 2 ** up) * part, (row % 2 ** up) * part, part, part];
          this.context.drawImage(tile.picture(this.look), ...source, x, y, right - x, bottom - y);
          break;
        }
      }
    }
  }

  stroke(path, width, colour, hasHalo) {
    const { context } = this;
    context.lineJoin = hasHalo ? "round" : "bevel";
    if (hasHalo) Object.assign(context, { lineWidth: 2.2 * width, strokeStyle: "#fff" }).stroke(path);
    Object.assign(context, { lineWidth: width, strokeStyle: colour }).stroke(path);
  }

  /** Replace a zone's simplified boundary by its exact one. */
  async refine(zone) {
    const outline = this.outlines.get(zone);
    outline.refined ??= loadZone(zone).then(({ outline: rings }) => {
      Object.assign(outline, outlineOf(rings));
      this.redraw();
    }, showFailure);
    return outline.refined;
  }

  drawBoundaries(view, toCanvas, ratio) {
    const meets = ({ box }) => box[0] < view[2] && box[2] > view[0] && box[1] < view[3] && box[3] > view[1];
    const visible = this.showsBoundaries ? [...this.outlines].filter(([, outline]) => meets(outline)) : [];
    const isClose = this.scale * Math.max(data.width, data.height) > 2 * data.overviewSide;
    if (isClose && visible.length <= MAX_FINE_OUTLINES) for (const [zone] of visible) this.refine(zone);
    const onCanvas = (outline) => {
      const path = new Path2D();
      path.addPath(outline.path, toCanvas);
      return path;
    };
    for (const [, outline] of visible) {
      this.context.setLineDash(outline.layer ? [4 * ratio, 3 * ratio] : []);
      this.stroke(onCanvas(outline), visible.length > 100 ? 1 : ratio, this.scale < 1 ? "#1118" : "#111c");
    }
    this.context.setLineDash([]);
    if (this.outlines.has(this.zone)) {
      const chosen = onCanvas(this.outlines.get(this.zone));
      const { context, canvas } = this;
      // A veil over everything else: fill the canvas, and draw the zone's tiles again inside its boundary.
      Object.assign(context, { fillStyle: "#fff8" }).fillRect(0, 0, canvas.width, canvas.height);
      context.save();
      context.clip(chosen);
      if (this.tiles && this.look) this.drawTiles(view, toCanvas, ratio);
      context.restore();
      this.stroke(chosen, 2 * ratio, "#111", true);
    }
  }

  drawScale() {
    if (!data.pixelMetres) return;
    const metresPerPixel = data.pixelMetres[1] / this.scale;
    const most = 130 * metresPerPixel;
    const power = 10 ** Math.floor(Math.log10(most));
    const length = power * [5, 2, 1].find((factor) => factor * power <= most);
    Object.assign(byId("scale"), { hidden: false, textContent: length >= 1000 ? `${size(length / 1000)} km` : `${size(length)} m` });
    byId("scale").style.width = `${length / metresPerPixel}px`;
  }

  /** The zones that hold a place, by their exact boundaries. */
  async zonesAt(x, y) {
    const slack = Math.max(data.width, data.height) / data.overviewSide;
    const near = [...this.outlines].filter(([, { box }]) => box[0] - slack <= x && x <= box[2] + slack && box[1] - slack <= y && y <= box[3] + slack);
    await Promise.all(near.map(([zone]) => this.refine(zone)));
    return near.filter(([, { path }]) => this.context.isPointInPath(path, x, y)).map(([zone]) => zone);
  }
}
