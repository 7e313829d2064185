// Colours, ranges and ticks for what report/plots.py encodes. On a log axis, values are logarithms.
'use strict';

// The palette starts with Okabe and Ito's colours, which colour-blind readers can tell apart.
const PALETTE = ['#0072b2', '#d55e00', '#009e73', '#cc79a7', '#e69f00', '#56b4e9', '#6a51a3', '#8c564b', '#7f8f00', '#00868b'];
const MEANINGS = {good: '#1a9870', warning: '#e69f00', error: '#d1242f', faint: '#d5dae1', muted: '#8b95a3', ink: '#1c2530'};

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
