// Gives each figure of the page its plot, and keeps them in step.
const tip = document.getElementById('tip');
const clock = {all: null, view: null, cursor: null};  // shared by the plots over time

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
matchMedia('print').addEventListener('change', drawAll);  // again, at the paper's width
drawAll();
