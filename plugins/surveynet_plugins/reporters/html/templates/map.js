// Panning, zooming and picking on the map.

/** What is worked out once about the map's data. */
class Network {
  constructor(data) {
    const { x, y, layers } = data;
    this.data = data;
    this.placed = [...x.keys()].filter((point) => x[point] !== null);
    this.byImportance = [...this.placed].sort((a, b) => data.symbol[b] - data.symbol[a]);
    const [start, end] = layers.lines || [[]], box = this.bounds(this.placed);
    const lengths = start.map((a, line) => Math.hypot(x[a] - x[end[line]], y[a] - y[end[line]]));
    this.extent = Math.max(box.width, box.height) || 10;
    this.spacing = quantile(lengths, 0.5) || this.extent / Math.sqrt(this.placed.length);

    const sizes = {
      ellipses: layers.ellipses?.[1], relative: layers.relative?.[2], bars: layers.bars?.[1],
      arrows: layers.arrows?.[1].map((east, row) => Math.hypot(east, layers.arrows[2][row])),
      rises: layers.rises?.[1].map(Math.abs),
    };
    this.bySize = {};
    for (const [name, size = []] of Object.entries(sizes)) {
      this.bySize[name] = [...size.keys()].sort((a, b) => size[b] - size[a]);
    }
    // One weak point must not shrink the other ellipses away; the largest arrow must fit.
    const typical = (spread = [], shifts = []) =>
      Math.max(quantile(spread, 0.9), quantile(spread, 1) / 6, quantile(shifts, 1)) || 0.001;
    this.typical = {
      plane: typical(sizes.ellipses, sizes.arrows), height: typical(sizes.bars, sizes.rises),
    };
    this.heights = new Map(layers.heights?.[0].map((point, row) => [point, layers.heights[1][row]]));
    this.ruler = document.createElement("canvas").getContext("2d");
    this.ruler.font = `600 11.5px ${getComputedStyle(document.body).fontFamily}`;
  }

  widthOf(text) {
    return this.ruler.measureText(text).width;
  }

  bounds(points) {
    const range = (axis) => [0, 1].map((share) => quantile(points.map((point) => axis[point]), share));
    const [west, east] = range(this.data.x), [south, north] = range(this.data.y);
    return { x: (west + east) / 2, y: (south + north) / 2, width: east - west, height: north - south };
  }
}

class NetworkMap {
  constructor(figure, data, onPick) {
    Object.assign(this, { network: new Network(data), onPick });
    this.element = figure.querySelector(".view");
    this.world = figure.querySelector(".world");
    this.furniture = figure.querySelector(".furniture");
    this.inputs = new Map([...figure.querySelectorAll("input")].map((input) => [input.name, input]));
    this.selection = { points: new Set(), pairs: [] };
    this.pointers = new Map();
    this.fit();
    figure.addEventListener("input", () => this.draw());
    for (const button of figure.querySelectorAll("[data-zoom]")) {
      const factor = Number(button.dataset.zoom);
      button.onclick = () => (factor ? this.zoom(factor) : this.fit());
    }
    this.listen();
  }

  listen() {
    const { element } = this;
    element.addEventListener("wheel", (event) => {
      event.preventDefault();
      const notches = event.deltaY * (event.deltaMode ? 0.04 : 0.002);
      this.zoom(Math.exp(-notches), event.offsetX, event.offsetY);
    }, { passive: false });
    element.ondblclick = (event) => this.zoom(2, event.offsetX, event.offsetY);
    element.onpointerdown = (event) => {
      element.setPointerCapture(event.pointerId);
      this.travel = this.pointers.size ? Infinity : 0;
      this.pointers.set(event.pointerId, [event.offsetX, event.offsetY]);
    };
    element.onpointermove = (event) => this.drag(event);
    element.onpointerup = element.onpointercancel = (event) => {
      const pressed = this.pointers.delete(event.pointerId) && event.type === "pointerup";
      if (pressed && this.travel < 5) this.pick(event.offsetX, event.offsetY);
    };
    element.onkeydown = (event) => {
      const action = {
        ArrowLeft: () => this.pan(60, 0), ArrowRight: () => this.pan(-60, 0),
        ArrowUp: () => this.pan(0, 60), ArrowDown: () => this.pan(0, -60),
        "+": () => this.zoom(1.6), "=": () => this.zoom(1.6), "-": () => this.zoom(0.625),
        0: () => this.fit(),
      }[event.key];
      if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
      event.preventDefault();
      action();
    };
    new ResizeObserver(() => {
      const { clientWidth: width, clientHeight: height } = element;
      if (this.onScreen || !width || (width === this.view.width && height === this.view.height)) return;
      Object.assign(this.view, { width, height });
      if (this.fitted) this.fit(); else this.draw();
    }).observe(element);
    // Paper gets the whole network, in the proportions that the print style gives the frame.
    addEventListener("beforeprint", () => {
      this.onScreen ||= this.view;
      this.view = this.viewOf(this.network.placed, 690, 580);
      this.draw();
    });
    addEventListener("afterprint", () => {
      [this.view, this.onScreen] = [this.onScreen || this.view, null];
      this.draw();
    });
  }

  viewOf(points, width = this.element.clientWidth, height = this.element.clientHeight) {
    const box = this.network.bounds(points), least = box.width || box.height ? 1e-3 : 10;
    const margin = this.network.data.layers.arrows ? 170 : 104;
    const scale = Math.min(
      Math.max(width - margin - 20, width * 0.7, 1) / Math.max(box.width, least),
      Math.max(height - margin, height * 0.6, 1) / Math.max(box.height, least),
    );
    return { width, height, x: box.x, y: box.y - 8 / scale, scale };
  }

  fit() {
    this.view = this.viewOf(this.network.placed);
    this.wholeScale = this.view.scale;
    this.fitted = true;
    this.draw();
  }

  pan(dx, dy) {
    this.view.x -= dx / this.view.scale;
    this.view.y += dy / this.view.scale;
    this.moved();
  }

  zoom(factor, x = this.view.width / 2, y = this.view.height / 2) {
    const { view } = this, closest = Math.max(2e4, this.wholeScale);
    const scale = Math.min(Math.max(view.scale * factor, this.wholeScale / 8), closest);
    view.x += (x - view.width / 2) * (1 / view.scale - 1 / scale);
    view.y -= (y - view.height / 2) * (1 / view.scale - 1 / scale);
    view.scale = scale;
    this.moved();
  }

  drag({ pointerId, offsetX: x, offsetY: y }) {
    const before = this.pointers.get(pointerId);
    if (!before) return;
    const other = [...this.pointers].find(([id]) => id !== pointerId)?.[1];
    this.pointers.set(pointerId, [x, y]);
    this.travel += Math.hypot(x - before[0], y - before[1]);
    const share = other ? 0.5 : 1;
    this.pan(share * (x - before[0]), share * (y - before[1]));
    if (!other) return;
    const apart = (finger) => Math.hypot(finger[0] - other[0], finger[1] - other[1]) || 1;
    this.zoom(apart([x, y]) / apart(before), (x + other[0]) / 2, (y + other[1]) / 2);
  }

  /** A light drawing is redone at once. A heavy one slides as a picture until the hand rests. */
  moved() {
    const { view, drawing } = this, drawn = drawing.view, ratio = view.scale / drawn.scale;
    const x = (view.width / 2) * (1 - ratio) + (drawn.x - view.x) * view.scale;
    const y = (view.height / 2) * (1 - ratio) - (drawn.y - view.y) * view.scale;
    this.world.style.transform = `translate(${x}px, ${y}px) scale(${ratio})`;
    this.fitted = false;
    clearTimeout(this.timer);
    if (drawing.segments.length + drawing.visible.length > 1200 || this.network.placed.length > 3000) {
      this.timer = setTimeout(() => this.draw(), 160);
    } else {
      this.frame ||= requestAnimationFrame(() => this.draw());
    }
  }

  draw() {
    clearTimeout(this.timer);
    cancelAnimationFrame(this.frame);
    this.frame = 0;
    const on = new Set([...this.inputs.values()].filter((input) => input.checked).map((input) => input.name));
    const magnification = 2 ** Number(this.inputs.get("size")?.value ?? 0);
    this.drawing = new Drawing(this.network, { ...this.view }, (name) => on.has(name), magnification, this.selection);
    [this.world.innerHTML, this.furniture.innerHTML] = this.drawing.svg();
    for (const svg of [this.world, this.furniture]) {
      svg.setAttribute("viewBox", `0 0 ${this.view.width} ${this.view.height}`);
    }
    this.world.style.transform = "";
  }

  pick(x, y) {
    this.draw();
    const { drawing } = this;
    let best = [], nearest = 11;
    for (const point of drawing.visible) {
      const distance = Math.hypot(drawing.x[point] - x, drawing.y[point] - y);
      if (distance < nearest) [best, nearest] = [[point], distance];
    }
    nearest = 7;
    for (const [start, end, x1, y1, x2, y2] of best.length ? [] : drawing.segments) {
      const dx = x2 - x1, dy = y2 - y1;
      const along = Math.max(0, Math.min(1, ((x - x1) * dx + (y - y1) * dy) / (dx * dx + dy * dy)));
      const distance = Math.hypot(x1 + along * dx - x, y1 + along * dy - y);
      if (distance < nearest) [best, nearest] = [[start, end], distance];
    }
    this.onPick(best);
  }

  /** Mark a selection and, with `reveal`, bring it into view at a scale at which it can be read. */
  show(selection, reveal) {
    this.selection = selection;
    const { network, drawing } = this;
    const points = [...selection.points, ...selection.pairs.flat()].filter((point) => network.data.x[point] !== null);
    const inView = (point) => Math.abs(drawing.x[point] / this.view.width - 0.5) < 0.48 &&
      Math.abs(drawing.y[point] / this.view.height - 0.5) < 0.48;
    if (reveal && points.length && (drawing.crowded || !points.every(inView))) {
      this.view = this.viewOf(points);
      const readable = Math.max(this.wholeScale, 110 / network.spacing);
      this.view.scale = points.length > 1 ? Math.min(this.view.scale, readable) : readable;
      this.view.y = network.bounds(points).y;
      this.fitted = false;
    }
    this.draw();
  }
}
