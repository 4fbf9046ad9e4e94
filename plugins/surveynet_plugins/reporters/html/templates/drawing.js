// Turns the map's data into SVG for one view. Everything is drawn in screen pixels.

const escaped = (text) => String(text).replace(/[&<>"]/g, (sign) => `&#${sign.charCodeAt(0)};`);
const at = (x, y) => `${Math.round(x * 10) / 10} ${Math.round(y * 10) / 10}`;
const plain = (number) => String(Number(number.toPrecision(12)));
const quantile = (values, share) =>
  Float64Array.from(values).sort()[Math.floor(share * (values.length - 1))] || 0;

/** The largest of 1, 2 and 5 times a power of ten that is at most `limit`. */
function roundBelow(limit) {
  const power = 10 ** Math.floor(Math.log10(limit));
  return power * ([5, 2].find((factor) => factor * power <= limit) || 1);
}

/** Outlines as paths of limited length: a browser paints one very long path slowly. */
function paths(attributes, outlines) {
  let svg = "";
  for (let start = 0; start < outlines.length; start += 100) {
    svg += `<path ${attributes} d="${outlines.slice(start, start + 100).join("")}"/>`;
  }
  return svg;
}

function oval(x, y, major, minor, azimuth) {
  const turn = (azimuth * Math.PI) / 180;
  const dx = major * Math.sin(turn), dy = -major * Math.cos(turn);
  // SVG enlarges radii that are too short until they fit, which keeps each half exact.
  const arc = `a1 ${Math.max(minor / major || 0, 0.01).toFixed(3)} ${azimuth - 90} 0 0 `;
  return `M${at(x - dx, y - dy)}${arc}${at(2 * dx, 2 * dy)}${arc}${at(-2 * dx, -2 * dy)}z`;
}

function arrow(x, y, dx, dy) {
  const length = Math.hypot(dx, dy) || 1, head = Math.min(7, length / 2) / length;
  const hx = dx * head, hy = dy * head;
  return `M${at(x, y)}l${at(dx, dy)}m${at(-hx - hy / 2, -hy + hx / 2)}L${at(x + dx, y + dy)}` +
    `l${at(-hx + hy / 2, -hy - hx / 2)}`;
}

/** Which parts of the view are taken, in cells of four pixels. */
class Room {
  constructor(width, height) {
    this.columns = Math.ceil(width / 4);
    this.rows = Math.ceil(height / 4);
    this.cells = new Uint8Array(this.columns * this.rows);
  }

  isFree(left, top, right, bottom) {
    if (left < 0 || top < 0 || right >> 2 >= this.columns || bottom >> 2 >= this.rows) return false;
    for (let row = top >> 2; row <= bottom >> 2; row++) {
      for (let column = left >> 2; column <= right >> 2; column++) {
        if (this.cells[row * this.columns + column]) return false;
      }
    }
    return true;
  }

  take(left, top, right, bottom) {
    const first = Math.max(0, left >> 2), last = Math.min(this.columns - 1, right >> 2);
    for (let row = Math.max(0, top >> 2); row <= bottom >> 2 && first <= last; row++) {
      this.cells.fill(1, row * this.columns + first, row * this.columns + last + 1);
    }
  }
}

class Drawing {
  /** `view` has width, height, the centre x and y in metres, and scale in pixels per metre. */
  constructor(network, view, isOn, magnification, selection) {
    Object.assign(this, { network, data: network.data, view, isOn, selection });
    const { x, y } = network.data;
    this.x = x.map((east) => (east === null ? NaN : view.width / 2 + (east - view.x) * view.scale));
    this.y = y.map((north) => view.height / 2 - (north - view.y) * view.scale);
    this.visible = network.byImportance.filter(
      (point) => this.inside(this.x[point], this.y[point]) && isOn(this.symbolOf(point).key),
    );
    const spacing = network.spacing * view.scale;
    const cells = new Set(this.visible.map((point) => (this.x[point] >> 4) * 4096 + (this.y[point] >> 4)));
    const count = this.visible.length;
    this.crowded = count > 80 && (spacing < 36 || count > 900 || cells.size < 0.75 * count);
    this.reach = Math.min(21, Math.max(13, 0.25 * spacing)) * magnification;
    this.segments = [];
    this.scales = [];
    this.thinned = false;
  }

  inside(x, y) {
    return x > -30 && y > -30 && x < this.view.width + 30 && y < this.view.height + 30;
  }

  symbolOf(point) {
    return this.data.symbols[this.data.symbol[point]];
  }

  /** The part of a line that is in view, moved sideways by `offset`; or null. */
  clipped(start, end, offset = 0) {
    const dx = this.x[end] - this.x[start], dy = this.y[end] - this.y[start];
    const length = Math.hypot(dx, dy);
    if (!(length > 0.3)) return null;
    const aside = length > 40 ? offset / length : 0;
    const x = this.x[start] - dy * aside, y = this.y[start] + dx * aside;
    let enter = 0, leave = 1;
    for (const [from, step, size] of [[x, dx, this.view.width], [y, dy, this.view.height]]) {
      const low = (-10 - from) / step, high = (size + 10 - from) / step;
      enter = Math.max(enter, Math.min(low, high));
      leave = Math.min(leave, Math.max(low, high));
    }
    return enter < leave ? [x + enter * dx, y + enter * dy, x + leave * dx, y + leave * dy] : null;
  }

  graticule() {
    if (this.data.schematic) return ["", ""];
    const { view, data } = this, metres = data.unit[1];
    const step = roundBelow(230 / view.scale / metres);
    let outline = "", labels = "";
    [[view.x, view.width], [view.y, view.height]].forEach(([centre, size], axis) => {
      const middle = (data.origin[axis] + centre) / metres, pixels = view.scale * metres;
      const first = Math.ceil((middle - size / 2 / pixels) / step);
      for (let count = first; count < first + size / pixels / step; count++) {
        const place = size / 2 + (axis ? -1 : 1) * (count * step - middle) * pixels;
        outline += axis ? `M${at(0, place)}H${view.width}` : `M${at(place, 0)}V${view.height}`;
        if (place < (axis ? 150 : 70) || place > size - (axis ? 60 : 110)) continue;
        const where = axis ? `${at(12, place - 3)})rotate(-90` : at(place + 3, 12);
        const text = `${"EN"[axis]} ${plain(count * step)}`;
        labels += `<text class="tick" transform="translate(${where})">${text}</text>`;
      }
    });
    return [`<path class="graticule" d="${outline}"/>`, labels];
  }

  lines() {
    const [start, end, family, worst] = this.data.layers.lines || [[]];
    const { limit, families } = this.data, groups = new Map(), used = new Map();
    const familyOn = families.map((_, code) => this.isOn(`family${code}`));
    const gradeOn = [0, 1, 2, 3].map((grade) => !limit || this.isOn(`grade${grade}`));
    for (let line = 0; line < start.length; line++) {
      const w = worst[line], grade = !limit ? 1 : w < 0 ? 0 : w > limit ? 3 : w > 2 ? 2 : 1;
      if (!familyOn[family[line]] || !gradeOn[grade]) continue;
      // Kinds that share a line lie side by side. In a crowd only the worst is drawn.
      const pair = start[line] * this.x.length + end[line], lane = used.get(pair) || 0;
      used.set(pair, lane + 1);
      if (lane && this.crowded) continue;
      const part = this.clipped(start[line], end[line], 3 * [0, 1, -1, 2, -2][lane]);
      if (!part) continue;
      this.segments.push([start[line], end[line], ...part]);
      const key = grade * 10 + family[line];
      if (!groups.has(key)) groups.set(key, []);
      groups.get(key).push(`M${at(part[0], part[1])}L${at(part[2], part[3])}`);
    }
    return [...groups].sort((a, b) => a[0] - b[0]).map(([key, outlines]) => {
      const dashes = (!this.crowded && families[key % 10][1]) || "none";
      return paths(`class="grade${Math.floor(key / 10)}" stroke-dasharray="${dashes}"`, outlines);
    }).join("");
  }

  /** The rows of a layer that are in view, each with its place; in a crowd, the largest nearby. */
  spread(name) {
    if (!this.data.layers[name] || !this.isOn(name)) return [];
    const columns = this.data.layers[name], other = columns[name === "relative" ? 1 : 0];
    let rows = [];
    for (const row of this.network.bySize[name]) {
      const a = columns[0][row], b = other[row];
      const x = (this.x[a] + this.x[b]) / 2, y = (this.y[a] + this.y[b]) / 2;
      if (this.inside(x, y) && this.isOn(this.symbolOf(a).key)) {
        rows.push([x, y, ...columns.map((column) => column[row])]);
      }
    }
    if (this.crowded || rows.length > 300) {
      const room = new Room(this.view.width, this.view.height), gap = 2.2 * this.reach;
      const count = rows.length;
      rows = rows.filter(([x, y]) => room.isFree(x, y, x, y) && !room.take(x - gap, y - gap, x + gap, y + gap));
      this.thinned ||= rows.length < count;
    }
    return rows;
  }

  overlays() {
    const { typical } = this.network, moving = Boolean(this.data.layers.arrows);
    const flat = (moving ? 3 : 1) * this.reach / typical.plane;
    const tall = (this.data.layers.rises ? 2 : 1) * this.reach / typical.height;
    const names = ["ellipses", "relative", "arrows", "bars", "rises"];
    const [ellipses, relative, arrows, bars, rises] = names.map((name) => this.spread(name));
    if (ellipses.length + relative.length + arrows.length) {
      this.scales.push([moving ? "displacements" : "ellipses", flat, moving ? "arrows" : "ellipses"]);
    }
    if (bars.length + rises.length) this.scales.push(["heights", tall, "bars"]);
    const shifts = (moved) => arrows
      .filter((row) => (this.symbolOf(row[2]).key === "moved") === moved)
      .map(([x, y, , east, north]) => arrow(x, y, east * flat, -north * flat));
    return paths('class="relative"', relative.map(([x, y, , , a, b, t]) => oval(x, y, a * flat, b * flat, t))) +
      paths('class="ellipses"', ellipses.map(([x, y, , a, b, t]) => oval(x, y, a * flat, b * flat, t))) +
      paths('class="bars"', bars.map(([x, y, , size]) =>
        `M${at(x - 3, y - size * tall)}h6m-3 0V${y + size * tall}m-3 0h6`)) +
      paths('class="rises"', rises.map(([x, y, , rise]) => `M${at(x, y)}v${-rise * tall}m-3 0h6`)) +
      paths('class="arrows"', shifts(false)) + paths('class="arrows moved"', shifts(true));
  }

  symbols(room) {
    const groups = this.data.symbols.map(() => []), specks = [];
    for (const point of this.visible) {
      const x = this.x[point], y = this.y[point], symbol = this.symbolOf(point);
      // In a crowd, only control that has room keeps its symbol.
      const speck = this.crowded && (symbol.ordinary || !room.isFree(x - 7, y - 7, x + 7, y + 7));
      if (speck) specks.push([x, y]);
      else groups[this.data.symbol[point]].push(`M${at(x, y)}${symbol.shape}`);
      if (!speck) room.take(x - 3, y - 3, x + 3, y + 3);
    }
    if (specks.length < 2000) for (const [x, y] of specks) room.take(x, y, x, y);
    return paths('class="speck"', specks.map(([x, y]) => `M${at(x, y)}h0`)) + this.data.symbols
      .map((symbol, code) => paths(`class="symbol" fill="${symbol.fill}"`, groups[code])).join("");
  }

  labels(room) {
    if (!this.isOn("labels")) return "";
    const chosen = this.selection.points, heights = this.isOn("heights") && this.network.heights;
    const shown = this.visible.length > 2000
      ? this.visible.filter((point) => !this.symbolOf(point).ordinary) : this.visible;
    const margin = this.crowded ? 20 : 1;
    let svg = "";
    for (const point of new Set([...chosen, ...shown])) {
      const x = this.x[point], y = this.y[point];
      if (!this.inside(x, y)) continue;
      const name = this.data.names[point], height = heights?.get?.(point)?.toFixed(3);
      const width = this.network.widthOf(height ? `${name} ${height}` : name);
      const gap = chosen.has(point) ? 13 : 8;
      const corner = [[gap, -18], [gap, 7], [-gap - width, -18], [-gap - width, 7]].find(
        ([dx, dy]) => room.isFree(x + dx, y + dy, x + dx + width, y + dy + 12),
      );
      if (!corner) continue;
      const left = x + corner[0], top = y + corner[1];
      room.take(left - margin, top - margin, left + width + margin, top + 12 + margin);
      svg += `<text class="label" transform="translate(${at(left, top + 10)})">${escaped(name)}` +
        `${height ? ` <tspan>${height}</tspan>` : ""}</text>`;
    }
    return svg;
  }

  highlights() {
    const glows = this.selection.pairs.map(([a, b]) => this.clipped(a, b)).filter(Boolean);
    const rings = [...this.selection.points].filter((point) => this.inside(this.x[point], this.y[point]));
    return [
      paths('class="glow"', glows.map((part) => `M${at(part[0], part[1])}L${at(part[2], part[3])}`)),
      paths('class="ring"', rings.map((point) => oval(this.x[point], this.y[point], 11, 11, 90))),
    ];
  }

  /** The scale bars and the north arrow. */
  furniture(room) {
    const { data, view } = this, bars = [];
    const bar = (title, pixels, [unit, metres], longest, style) => {
      const length = roundBelow(longest / pixels / metres);
      bars.push([`${plain(length)} ${unit} ${title}`.trim(), length * metres * pixels, style]);
    };
    if (!data.schematic) bar("", view.scale, data.unit, Math.min(130, view.width / 4), "rule");
    for (const [title, pixels, style] of this.scales) bar(title, pixels, data.fineUnit, 50, style);
    let svg = "", left = 18;
    for (const [text, length, style] of bars) {
      svg += `<g class="scale"><path class="${style}" style="fill:none" d="M${left} ${view.height - 20}v4h${length}v-4"/>` +
        `<text x="${left}" y="${view.height - 25}">${text}</text></g>`;
      left += Math.max(length, 0.92 * this.network.widthOf(text)) + 16;
    }
    if (bars.length) {
      svg = `<rect class="plate" x="8" y="${view.height - 41}" width="${left - 14}" height="33" rx="4"/>${svg}`;
      room.take(0, view.height - 43, left, view.height);
    }
    if (this.thinned && view.width > left + 270) {
      svg += `<rect class="plate" x="${view.width - 262}" y="${view.height - 30}" width="254" height="22" rx="4"/>` +
        `<text x="${view.width - 135}" y="${view.height - 15}" text-anchor="middle">Where overlays crowd, the largest are drawn</text>`;
      room.take(view.width - 262, view.height - 32, view.width, view.height);
    }
    room.take(view.width - 44, 0, view.width, 112);
    if (data.schematic) return svg;
    room.take(0, 0, 48, 62);
    room.take(0, 0, view.width, 14);
    room.take(0, 0, 14, view.height);
    return `${svg}<g class="north" transform="translate(32 28)rotate(${data.north} 0 7)"><text y="-4" text-anchor="middle" font-weight="700">N</text>` +
      '<path class="symbol" fill="#fff" d="M0 0 7 28 0 22z"/><path class="symbol" fill="#17212b" d="M0 0-7 28 0 22z"/></g>';
  }

  /** The SVG of what moves with the map, and of what stays in place. */
  svg() {
    const room = new Room(this.view.width, this.view.height);
    const [graticule, ticks] = this.graticule(), [glows, rings] = this.highlights();
    const body = this.lines() + this.overlays() + this.symbols(room), furniture = this.furniture(room);
    const style = !this.crowded ? "" : this.visible.length > 2000 ? "crowded packed" : "crowded";
    return [`<g class="${style}">${graticule}${glows}${body}${rings}${ticks}${this.labels(room)}</g>`, furniture];
  }
}
