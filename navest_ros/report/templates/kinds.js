// The plots that are not of y against x.
const LANE_HEIGHT = 24;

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
    this.spec.lanes.forEach(({spans}, k) => {
      const top = this.laneTop(k) + 4, height = LANE_HEIGHT - 8;
      this.paintSpans(c, spans, top, height);
      this.paintSpans(c, spans.filter(span => span[3] === 'good'), top, height / 2);
    });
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
  naturalHeight() { return Math.min(540, Math.max(320, innerWidth)); }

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
