// Draws the plots that report/plots.py encodes. Values on a log axis arrive as logarithms.
'use strict';

// The palette starts with Okabe and Ito's colours, which colour-blind readers can tell apart.
const PALETTE = ['#0072b2', '#d55e00', '#009e73', '#cc79a7', '#e69f00', '#56b4e9', '#6a51a3'];
const MEANINGS = {good: '#1a9870', warning: '#e69f00', error: '#d1242f', muted: '#8b95a3', ink: '#1c2530'};
const LANE_HEIGHT = 24;
const tip = document.getElementById('tip');
const clock = {all: null, view: null, cursor: null};  // shared by the plots over time

const colourOf = c => typeof c === 'number' ? PALETTE[c % PALETTE.length] : MEANINGS[c];
const show = value => String(+value.toPrecision(Math.abs(value) < 1e3 ? 4 : 7));

function unpack([offset, text]) {
  const raw = atob(text), bytes = new Uint8Array(raw.length);
  for (let i = 0; i < raw.length; i++) bytes[i] = raw.charCodeAt(i);
  return Float64Array.from(new Float32Array(bytes.buffer), value => value + offset);
}

// The range of some arrays, over the rows that `counts` accepts.
function extent(arrays, counts = () => true) {
  let low = Infinity, high = -Infinity;
  for (const values of arrays) {
    for (let i = 0; i < values.length; i++) {
      if (Number.isNaN(values[i]) || !counts(i)) continue;
      low = Math.min(low, values[i]);
      high = Math.max(high, values[i]);
    }
  }
  return [low, high];
}

function padded([low, high], share) {
  if (low > high) return [0, 1];
  const flat = high - low <= 1e-10 * Math.abs(high);
  const pad = flat ? Math.abs(high) * 0.05 || 1 : (high - low) * share;
  return [low - pad, high + pad];
}

// [position, text] of about `count` round values.
function ticks([low, high], count, log) {
  if (log && high - low > 0.7) {
    const factors = count / (high - low) > 3 ? [1, 2, 5] : [1], found = [];
    const stride = Math.ceil((high - low) / count / 1.5);
    for (let power = Math.floor(low); power <= high; power += stride) {
      for (const f of factors) {
        found.push([power + Math.log10(f), Math.abs(power) > 3 ? `${f}e${power}` : show(f * 10 ** power)]);
      }
    }
    return found.filter(([at]) => at >= low && at <= high);
  }
  if (log) return ticks([10 ** low, 10 ** high], count).map(([at, text]) => [Math.log10(at), text]);
  const rough = (high - low) / count, unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * [1, 2, 5, 10].find(f => f * unit >= rough * 0.8), first = Math.ceil(low / step);
  return Array.from({length: Math.floor(high / step) - first + 1}, (_, k) => {
    const at = +((first + k) * step).toPrecision(12);
    return [at, at && (Math.abs(at) < 1e-4 || Math.abs(at) >= 1e8) ? at.toExponential() : String(at)];
  });
}

function nearest(count, distance) {
  let best = -1, least = Infinity;
  for (let i = 0; i < count; i++) {
    const d = distance(i);
    if (d < least) [best, least] = [i, d];
  }
  return [best, least];
}

// Axes, legend, zoom and hover of a plot of y against x.
class Plot {
  constructor(figure, spec) {
    Object.assign(this, {figure, spec, canvas: figure.querySelector('canvas'), hidden: new Set()});
    let next = 0;
    this.series = spec.series.map(s => {
      const columns = Object.entries(s.columns).map(([name, packed]) => [name, unpack(packed)]);
      return {...s, ...Object.fromEntries(columns), colour: colourOf(s.colour ?? next++)};
    });
    this.axis = spec.linked ? clock : {all: null, view: null};
    this.axis.all = extent([...this.xValues(), (this.axis.all ?? []).filter(Number.isFinite)]);
    this.canvas.style.height = `${spec.height || this.naturalHeight()}px`;
    this.addCaption();
    this.listen();
  }

  naturalHeight() { return this.spec.linked ? 190 : 280; }
  leftMargin() { return this.spec.linked ? 96 : 68; }
  xValues() { return this.series.map(s => s.x); }
  spans() { return this.spec.shaded; }
  shown() { return this.series.filter(s => !this.hidden.has(s.label)); }
  xRange() { return this.axis.view ?? padded(this.axis.all, this.spec.linked ? 0 : 0.02); }

  ranges() {
    const [begin, end] = this.xRange(), settled = this.spec.settled_x ?? -Infinity;
    const over = (series, from) => extent(series.map(
      s => extent(s.y ? [s.y] : [s.low, s.high], i => s.x[i] >= from && s.x[i] <= end).filter(Number.isFinite)));
    const from = settled - begin < (end - begin) / 2 ? Math.max(begin, settled) : begin;
    let y = over(this.shown().filter(s => s.sets_range), from);
    if (y[0] > y[1]) y = over(this.shown(), -Infinity);
    return [[begin, end], padded(y, 0.08)];
  }

  addCaption() {
    const caption = this.figure.querySelector('figcaption'), entries = new Map();
    const button = (parent, text, action) => {
      const element = parent.appendChild(document.createElement('button'));
      element.append(text);
      element.onclick = () => { action(element); redraw(); };
      return element;
    };
    const mark = s => s.crosses ? '×' : s.dashed ? '╍' : {Line: '━', Dots: '●', Band: '▒'}[s.kind];
    for (const s of this.series) if (s.x.length && !entries.has(s.label)) entries.set(s.label, [mark(s), s.colour]);
    for (const [, , label, colour] of this.spans()) entries.set(label, ['■', colourOf(colour)]);
    entries.delete('');
    for (const [label, [symbol, colour]] of entries) {
      const swatch = document.createElement('i');
      swatch.append(symbol);
      swatch.style.color = colour;
      button(caption, label, element => {
        if (!this.hidden.delete(label)) this.hidden.add(label);
        element.setAttribute('aria-pressed', !this.hidden.has(label));
      }).prepend(swatch);
    }
    const tools = caption.appendChild(document.createElement('span'));
    const middle = () => [(this.box.left + this.box.right) / 2, (this.box.top + this.box.bottom) / 2];
    tools.className = 'tools';
    button(tools, '+', () => this.zoom(0.5, ...middle())).title = 'Zoom in';
    button(tools, '−', () => this.zoom(2, ...middle())).title = 'Zoom out';
    button(tools, 'all', () => { this.axis.view = null; }).title = 'See it all';
  }

  listen() {
    const on = (name, action) => this.canvas.addEventListener(name, event => {
      action(event, event.offsetX, event.offsetY);
      redraw();
    }, {passive: false});
    on('pointerdown', (event, x, y) => {
      if (event.button) return;
      this.canvas.setPointerCapture(event.pointerId);
      this.drag = {start: x, x, y, pans: event.shiftKey || this.spec.is_map};
      tip.hidden = true;
    });
    on('pointermove', (event, x, y) => {
      if (!this.drag) return showTip(event, this.hover(x, y));
      if (this.drag.pans) this.pan(x - this.drag.x, y - this.drag.y);
      Object.assign(this.drag, {x, y});
    });
    on('pointerup', () => {
      const {start, x, pans} = this.drag ?? {};
      if (!pans && Math.abs(x - start) > 5) this.setView(extent([[this.xAt(start), this.xAt(x)]]));
      this.drag = null;
    });
    on('pointercancel', () => { this.drag = null; });
    on('pointerleave', () => { tip.hidden = true; clock.cursor = null; });
    on('dblclick', () => { this.axis.view = null; });
    on('wheel', (event, x, y) => {
      if (!event.ctrlKey && !event.metaKey) return;  // the wheel alone scrolls the page
      event.preventDefault();
      this.zoom(Math.exp(Math.max(-60, Math.min(60, event.deltaY)) / 200), x, y);
    });
  }

  setView([begin, end]) {
    const [first, last] = this.axis.all, width = Math.max(end - begin, (last - first) * 1e-6);
    begin = Math.max(first, Math.min(begin, last - width));
    this.axis.view = width < last - first ? [begin, begin + width] : null;
  }

  zoom(factor, x) {
    const centre = this.xAt(x);
    this.setView(this.xRange().map(edge => centre + (edge - centre) * factor));
  }

  pan(dx) { this.setView(this.xRange().map(edge => edge - (this.xAt(dx) - this.xAt(0)))); }

  xAt(pixel) {
    const [begin, end] = this.xRange(), {left, right} = this.box;
    return begin + (pixel - left) / (right - left) * (end - begin);
  }

  hover(pixel) {
    const x = this.xAt(pixel), value = (v, log) => show(log ? 10 ** v : v), log = this.spec.log_y;
    if (this.spec.linked) clock.cursor = x;
    const lines = [`${this.spec.x_label}: ${value(x, this.spec.log_x)}`];
    for (const s of this.shown()) {
      const [i] = nearest(s.x.length, k => Math.abs(s.x[k] - x));
      if (i < 0 || !s.label || Math.abs(this.px(s.x[i]) - pixel) > 20 || Number.isNaN((s.y ?? s.low)[i])) continue;
      lines.push(`${s.label}: ${s.y ? value(s.y[i], log) : `${value(s.low[i], log)} to ${value(s.high[i], log)}`}`);
    }
    return lines;
  }

  // A live plot is painted once for each view; the cursor and the selection go over a kept copy.
  draw(live) {
    const {canvas} = this, width = canvas.clientWidth, height = canvas.clientHeight;
    if (!width) return;
    const c = canvas.getContext('2d'), sharpness = Math.max(2, devicePixelRatio);  // 2 prints well
    const view = JSON.stringify([this.axis.view, this.spec.is_map && clock.view, width, [...this.hidden]]);
    if (view === this.paintedView && this.copy) {
      c.drawImage(this.copy, 0, 0, width, height);
    } else {
      [canvas.width, canvas.height] = [width * sharpness, height * sharpness];
      c.scale(sharpness, sharpness);
      this.paint(c, width, height);
      [this.paintedView, this.copy] = [view, null];
      if (live) {
        this.copy = Object.assign(document.createElement('canvas'), {width: canvas.width, height: canvas.height});
        this.copy.getContext('2d').drawImage(canvas, 0, 0);
      }
    }
    if (live) this.clipped(c, () => this.paintOverlay(c));
  }

  clipped(c, paint) {
    const {left, top, right, bottom} = this.box;
    c.save();
    c.beginPath();
    c.rect(left, top, right - left, bottom - top);
    c.clip();
    paint();
    c.restore();
  }

  paint(c, width, height) {
    const {left, top, right, bottom} = this.box = {left: this.leftMargin(), top: 6, right: width - 14, bottom: height - 34};
    const [x, y] = this.ranges(), bounded = pixel => Math.max(-1e6, Math.min(1e6, pixel));
    this.px = v => bounded(left + (v - x[0]) / (x[1] - x[0]) * (right - left));
    this.py = v => bounded(bottom - (v - y[0]) / (y[1] - y[0]) * (bottom - top));
    c.fillStyle = '#fff';
    c.fillRect(0, 0, width, height);
    Object.assign(c, {font: '12px system-ui, sans-serif', textAlign: 'center', textBaseline: 'middle'});
    for (const [at, text] of ticks(x, Math.max(2, (right - left) / 90), this.spec.log_x)) {
      this.rule(c, [this.px(at), top, 1, bottom - top], text, this.px(at), bottom + 11);
    }
    c.fillText(this.spec.x_label, (left + right) / 2, bottom + 27);
    this.paintYAxis(c, y);
    this.clipped(c, () => this.paintData(c));
    c.strokeStyle = '#aab2bd';
    c.strokeRect(left, top, right - left, bottom - top);
  }

  rule(c, line, text, x, y) {
    c.fillStyle = '#e9ecf0';
    c.fillRect(...line);
    c.fillStyle = '#5b6675';
    c.fillText(text, x, y, this.box.left - 20);
  }

  paintYAxis(c, range) {
    const {left, top, right, bottom} = this.box;
    c.save();
    c.rotate(-Math.PI / 2);
    c.fillText(this.spec.y_label, -(top + bottom) / 2, this.spec.linked ? 30 : 8, bottom);
    c.restore();
    c.textAlign = 'right';
    for (const [at, text] of ticks(range, (bottom - top) / (this.spec.is_map ? 90 : 36), this.spec.log_y)) {
      this.rule(c, [left, this.py(at), right - left, 1], text, left - 6, this.py(at));
    }
  }

  paintSpans(c, spans, top, height) {
    for (const [begin, end, label, colour] of spans) {
      c.fillStyle = colourOf(colour);
      if (!this.hidden.has(label)) c.fillRect(this.px(begin), top, Math.max(1.5, this.px(end) - this.px(begin)), height);
    }
  }

  paintData(c) {
    c.globalAlpha = 0.16;
    this.paintSpans(c, this.spec.shaded, 0, this.box.bottom);
    for (const s of this.shown()) {
      Object.assign(c, {fillStyle: s.colour, strokeStyle: s.colour, lineWidth: 1.4, lineJoin: 'round'});
      c.globalAlpha = s.kind === 'Band' ? 0.2 : 1;
      c.setLineDash(s.dashed ? [5, 4] : []);
      this[`paint${s.kind}`](c, s);
    }
  }

  paintLine(c, s, counts = () => true) {
    let joined = false;
    c.beginPath();
    s.x.forEach((x, i) => {
      const present = !Number.isNaN(x + s.y[i]) && counts(i);
      if (present) c[joined ? 'lineTo' : 'moveTo'](this.px(x), this.py(s.y[i]));
      joined = present;
    });
    c.stroke();
  }

  paintDots(c, s) {
    const {top, bottom} = this.box, radius = s.crosses ? 3 : s.x.length > 1500 ? 1 : s.x.length > 100 ? 1.5 : 2.5;
    c.beginPath();
    s.x.forEach((at, i) => {
      // A dot beyond the range stays in sight, on the edge.
      const x = this.px(at), exact = this.py(s.y[i]);
      const y = this.spec.is_map ? exact : Math.max(top + 2, Math.min(bottom - 2, exact));
      if (!s.crosses) return c.fillRect(x - radius, y - radius, 2 * radius, 2 * radius);
      for (const side of [radius, -radius]) {
        c.moveTo(x - radius, y - side);
        c.lineTo(x + radius, y + side);
      }
    });
    c.stroke();
  }

  paintBand(c, s) {
    c.beginPath();
    for (let first = 0, end = 0; first < s.x.length; first = ++end) {
      while (end < s.x.length && !Number.isNaN(s.x[end] + s.low[end] + s.high[end])) end++;
      for (let i = first; i < end; i++) c[i > first ? 'lineTo' : 'moveTo'](this.px(s.x[i]), this.py(s.high[i]));
      for (let i = end - 1; i >= first; i--) c.lineTo(this.px(s.x[i]), this.py(s.low[i]));
    }
    c.fill();
  }

  paintOverlay(c) {
    c.fillStyle = MEANINGS.ink;
    if (this.spec.linked && clock.cursor !== null) c.fillRect(this.px(clock.cursor), 0, 1, this.box.bottom);
    c.globalAlpha = 0.15;
    if (this.drag && !this.drag.pans) c.fillRect(this.drag.start, 0, this.drag.x - this.drag.start, this.box.bottom);
  }
}

class Lanes extends Plot {
  naturalHeight() { return 40 + LANE_HEIGHT * Math.max(1, this.spec.lanes.length); }
  spans() { return this.spec.lanes.flatMap(lane => lane.spans); }
  xValues() { return [this.spans().flatMap(span => span.slice(0, 2))]; }
  laneTop(k) { return this.box.top + k * LANE_HEIGHT; }

  paintYAxis(c) {
    const {left} = this.box;
    c.textAlign = 'right';
    this.spec.lanes.forEach(({name}, k) => c.fillText(name, left - 6, this.laneTop(k + 0.5), left - 8));
  }

  paintData(c) {
    this.spec.lanes.forEach(({spans}, k) => this.paintSpans(c, spans, this.laneTop(k) + 4, LANE_HEIGHT - 8));
  }

  hover(x, y) {
    const lane = this.spec.lanes[Math.floor((y - this.box.top) / LANE_HEIGHT)];
    const here = (lane?.spans ?? []).filter(([begin, end]) => this.px(begin) - 2 < x && x < this.px(end) + 2);
    const lines = here.slice(-4).map(([begin, end, label]) => `${lane.name}: ${label}, ${show(begin)} to ${show(end)} s`);
    return [...super.hover(x), ...lines];
  }
}

// Its view is [x, y, units a pixel]. It marks the time plots' cursor and zoomed stretch.
class MapPlot extends Plot {
  naturalHeight() { return 540; }

  view() {
    if (this.axis.view) return this.axis.view;
    const {left, top, right, bottom} = this.box, series = this.shown().filter(s => s.sets_range);
    const [x, y] = ['x', 'y'].map(name => padded(extent(series.map(s => s[name])), 0.06));
    return [(x[0] + x[1]) / 2, (y[0] + y[1]) / 2, Math.max((x[1] - x[0]) / (right - left), (y[1] - y[0]) / (bottom - top))];
  }

  ranges() {
    const [x, y, scale] = this.view(), {left, top, right, bottom} = this.box;
    return [[x, right - left], [y, bottom - top]].map(([at, size]) => [at - size * scale / 2, at + size * scale / 2]);
  }

  pan(dx, dy) {
    const [x, y, scale] = this.view();
    this.axis.view = [x - dx * scale, y + dy * scale, scale];
  }

  zoom(factor, x, y) {
    const {left, top, right, bottom} = this.box, dx = x - (left + right) / 2, dy = y - (top + bottom) / 2;
    this.pan(-dx, -dy);
    this.axis.view[2] = Math.max(1e-9, this.axis.view[2] * factor);
    this.pan(dx, dy);
  }

  hover(x, y) {
    const hits = this.shown().map(s => [s, ...nearest(s.x.length, i => Math.hypot(this.px(s.x[i]) - x, this.py(s.y[i]) - y))]);
    const [s, i, distance] = hits.sort((a, b) => a[2] - b[2])[0] ?? [];
    clock.cursor = distance < 30 && s.t ? s.t[i] : null;
    if (!(distance < 30)) return [];
    const when = s.t ? [`time [s]: ${show(s.t[i])}`] : [];
    return [s.label, ...when, `${this.spec.x_label}: ${show(s.x[i])}`, `${this.spec.y_label}: ${show(s.y[i])}`];
  }

  // The line that stands for "where it was": the last one with times.
  timed() { return this.shown().filter(s => s.t && s.kind === 'Line').pop(); }

  paintData(c) {
    const s = this.timed();
    if (s && clock.view) {
      Object.assign(c, {strokeStyle: '#ffe58a', lineWidth: 11, lineCap: 'round', lineJoin: 'round'});
      this.paintLine(c, s, i => s.t[i] >= clock.view[0] && s.t[i] <= clock.view[1]);
    }
    super.paintData(c);
  }

  paintOverlay(c) {
    const s = this.timed();
    if (!s || clock.cursor === null) return;
    const [i] = nearest(s.t.length, k => Math.abs(s.t[k] - clock.cursor));
    Object.assign(c, {strokeStyle: MEANINGS.ink, lineWidth: 2});
    c.beginPath();
    c.arc(this.px(s.x[i]), this.py(s.y[i]), 7, 0, 2 * Math.PI);
    c.stroke();
  }
}

function showTip({clientX, clientY}, lines) {
  tip.textContent = lines.join('\n');
  tip.hidden = !lines.length;
  tip.style.left = `${clientX + tip.offsetWidth + 32 < innerWidth ? clientX + 14 : clientX - tip.offsetWidth - 14}px`;
  tip.style.top = `${Math.min(clientY + 14, innerHeight - tip.offsetHeight)}px`;
}

// Only the plots in sight follow the pointer; the others catch up when scrolled to or printed.
const inSight = new Set();
let frame = 0;

function redraw() {
  frame ||= requestAnimationFrame(() => {
    frame = 0;
    for (const plot of inSight) plot.draw(true);
  });
}

const figures = [...document.querySelectorAll('figure')];
const plots = JSON.parse(document.getElementById('plots').textContent).map(
  (spec, k) => new (spec.lanes ? Lanes : spec.is_map ? MapPlot : Plot)(figures[k], spec));
const drawAll = () => plots.forEach(plot => plot.draw(false));
const watcher = new IntersectionObserver(entries => {
  for (const {target, isIntersecting} of entries) {
    const plot = plots[figures.indexOf(target)];
    inSight[isIntersecting ? 'add' : 'delete'](plot);
    plot.copy = null;
  }
  redraw();
}, {rootMargin: '200px'});
figures.forEach(figure => watcher.observe(figure));
addEventListener('resize', () => redraw());
addEventListener('beforeprint', drawAll);
drawAll();
