// The map's tiles, as publishing/pyramid.py writes them. A tile holds its first year, and each later year's changes.
const SIDE = data.tileSide;
const CELLS = SIDE * SIDE;
const MAX_TILES = 240;

class MapTile {
  static async load(name) {
    const text = atob(await load(`tiles/${name}`));
    const packed = new Uint8Array(text.length);
    for (let at = 0; at < text.length; at++) packed[at] = text.charCodeAt(at);
    const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
    return new MapTile(await new Response(stream).arrayBuffer());
  }

  constructor(buffer) {
    const counts = new Uint32Array(buffer, 0, data.years.length - 1);
    const total = sum(counts);
    const bytes = new Uint8Array(buffer, counts.byteLength);
    this.ends = [0];
    for (const count of counts) this.ends.push(this.ends.at(-1) + count);
    this.first = bytes.slice(0, CELLS);
    this.classes = bytes.slice(CELLS + 2 * total);
    this.cells = new Uint16Array(total);
    for (let at = 0, cell = 0; at < total; at++) {
      cell = (cell + bytes[CELLS + at] + 256 * bytes[CELLS + total + at]) % CELLS;
      this.cells[at] = cell;
    }
  }

  /** A cell's byte in each year. */
  history(cell) {
    const values = [this.first[cell]];
    for (let time = 1; time < this.ends.length; time++) {
      const at = this.cells.subarray(this.ends[time - 1], this.ends[time]).indexOf(cell);
      values.push(at < 0 ? values.at(-1) : this.classes[this.ends[time - 1] + at]);
    }
    return values;
  }

  /** The tile as a canvas. `look` has the year's index and the colours, and is a new object whenever they change. */
  picture(look) {
    if (this.look === look) return this.canvas;
    this.look = look;
    this.canvas ??= element("canvas", { width: SIDE, height: SIDE });
    const { first, cells, classes } = this;
    const { plane, image, pixels } = MapTile.scratch;
    plane.set(first);
    for (let at = 0, end = this.ends[look.time]; at < end; at++) plane[cells[at]] = classes[at];
    const { changed, unchanged } = look;
    for (let cell = 0; cell < CELLS; cell++) {
      const value = plane[cell];
      pixels[cell] = value === first[cell] || !first[cell] ? unchanged[value] : changed[value];
    }
    this.canvas.getContext("2d").putImageData(image, 0, 0);
    return this.canvas;
  }
}
MapTile.scratch = { plane: new Uint8Array(CELLS), image: new ImageData(SIDE, SIDE) };
MapTile.scratch.pixels = new Uint32Array(MapTile.scratch.image.data.buffer);

/** For each byte of a tile, its pixel. A class for which `isVivid` is false is a pale grey of its own lightness. */
function palette(isVivid) {
  const bytes = new Uint8Array(4 * 256);
  data.tileClasses.forEach((place, index) => {
    const parts = [1, 3, 5].map((at) => parseInt(data.classes[place].colour.slice(at, at + 2), 16));
    const grey = 218 + sum(parts) / 24;
    bytes.set([...(isVivid(place) ? parts : [grey, grey, grey]), 255], 4 * (index + 1));
  });
  return new Uint32Array(bytes.buffer);
}

class TileStore {
  constructor(index, onLoad) {
    Object.assign(this, { index, onLoad, entries: new Map(), pending: 0 });
  }

  exists(level, row, col) {
    return this.index[level]?.[row]?.[col] === "1";
  }

  /** The tile if it has arrived. The ones that were not asked for longest are dropped. */
  peek(level, row, col) {
    const name = `${level}/${row}_${col}`;
    const entry = this.entries.get(name);
    if (entry) this.entries.delete(name), this.entries.set(name, entry);
    return entry?.tile;
  }

  /** Resolves to the tile, or to nothing if it failed. A failed one is tried again after a while. */
  request(level, row, col) {
    const name = `${level}/${row}_${col}`;
    if (!this.entries.has(name)) {
      const entry = {};
      this.pending++;
      entry.promise = MapTile.load(name)
        .then((tile) => (entry.tile = tile))
        .catch(() => (showFailure(), void setTimeout(() => this.entries.delete(name), 5000)))
        .finally(() => (this.pending--, this.onLoad()));
      this.entries.set(name, entry);
      if (this.entries.size > MAX_TILES) this.entries.delete(this.entries.keys().next().value);
    }
    return this.entries.get(name).promise;
  }

  /** For each year, the place in data.classes of a pixel's class, or null. */
  async history(x, y) {
    const [row, col] = [Math.floor(y / SIDE), Math.floor(x / SIDE)];
    if (!this.exists(0, row, col)) return data.years.map(() => null);
    const tile = await this.request(0, row, col);
    return tile?.history((y % SIDE) * SIDE + (x % SIDE)).map((value) => (value ? data.tileClasses[value - 1] : null));
  }
}
