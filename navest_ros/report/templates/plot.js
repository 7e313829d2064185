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
  leftMargin() { return this.spec.lanes || (this.spec.linked && this.canvas.clientWidth > 560) ? 96 : 64; }  // room for lanes' names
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
    const mark = s => s.crosses ? '×' : s.dashed ? '╍' : s.width > 5 ? '■' : {Line: '━', Dots: '●', Band: '▒'}[s.kind];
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
    for (const [at, text] of ticks(x, Math.max(3, (right - left) / 90), this.spec.log_x)) {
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
    c.fillText(this.spec.y_label, -(top + bottom) / 2, left - 56, bottom);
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
    this.names = [];
    c.globalAlpha = 0.16;
    this.paintSpans(c, this.spec.shaded, 0, this.box.bottom);
    for (const s of this.shown().sort((a, b) => (b.kind === 'Band') - (a.kind === 'Band'))) {
      Object.assign(c, {fillStyle: s.colour, strokeStyle: s.colour, lineWidth: s.width ?? 1, lineJoin: 'round'});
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
    const {top, bottom} = this.box, radius = s.crosses ? 3 : s.names.length ? 4 : s.x.length > 1500 ? 1 : s.x.length > 100 ? 1.5 : 2.5;
    c.beginPath();
    s.x.forEach((at, i) => {
      // A dot beyond the range stays in sight, on the edge.
      const x = this.px(at), exact = this.py(s.y[i]);
      const y = this.spec.is_map ? exact : Math.max(top + 2, Math.min(bottom - 2, exact));
      if (s.names[i]) this.paintName(c, s.names[i], x, y);
      if (!s.crosses) return c.fillRect(x - radius, y - radius, 2 * radius, 2 * radius);
      for (const side of [radius, -radius]) {
        c.moveTo(x - radius, y - side);
        c.lineTo(x + radius, y + side);
      }
    });
    c.stroke();
  }

  // At a corner that has room, if any, and edged with white, so that it can be read across a line.
  paintName(c, name, x, y) {
    const {width} = c.measureText(name);
    const corners = [x + 7, x - 7 - width].flatMap(left => [[left, y - 9], [left, y + 10]]);
    const free = corners.find(([left, at]) => left > this.box.left && left + width < this.box.right
      && this.names.every(([l, a, w]) => Math.abs(a - at) > 12 || left > l + w || l > left + width));
    if (!free) return;
    this.names.push([...free, width]);
    c.save();
    Object.assign(c, {strokeStyle: '#fff', lineWidth: 4, textAlign: 'left'});
    for (const paint of ['strokeText', 'fillText']) c[paint](name, ...free);
    c.restore();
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
