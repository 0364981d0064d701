// One plot, in uPlot: the panels of the same title that panels.py describes for each run.
"use strict";

const PLOT_HEIGHT = 150;

function svgElement(parent, name, className) {
  const element = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", name));
  element.setAttribute("class", className);
  return element;
}

class Plot {
  // Each of `panels` has the number of its `run`, and that run's `color`. Only the first shows its band.
  constructor(element, panels, { onZoom, onHover }) {
    [this.element, this.panels, this.first] = [element, panels, panels[0]];
    const lines = panels.flatMap((panel) =>
      panel.lines.map((line) => ({
        stroke: panel.color,
        width: line.is_dashed ? 1 : 1.5,
        dash: line.is_dashed ? [5, 4] : undefined,
        points: { show: false },
        ...(line.is_held && { paths: uPlot.paths.stepped({ align: 1 }) }),
      })),
    );
    const edges = (this.first.band || []).map(() => ({ stroke: "#2ca02c55", width: 1, points: { show: false } }));
    const options = {
      width: element.clientWidth,
      height: PLOT_HEIGHT,
      padding: [6, 20, 0, 0],
      legend: { show: false },
      cursor: { x: false, y: false, points: { show: false }, drag: { setScale: false, dist: 4 } },
      scales: { x: { time: false, auto: false }, y: { range: (_, least, most) => this.range(least, most) } },
      axes: [
        { size: 28, space: 80, values: (_, ticks) => ticks.map((tick) => `${Number(tick.toPrecision(9))} s`) },
        { size: 76, space: 24, values: (_, ticks) => ticks.map((tick) => String(Number(tick.toPrecision(7)))) },
      ],
      series: [{}, ...edges, ...lines],
      bands: edges.length ? [{ series: [2, 1], fill: "#2ca02c30" }] : [],
    };
    this.chart = new uPlot(options, options.series.map(() => []), element.querySelector(".chart"));
    const over = this.chart.over;
    const layer = svgElement(over, "svg", "layer");
    [this.plan, this.limits, this.cursor] = ["plan", "limit", "cursor"].map((name) => svgElement(layer, "path", name));
    this.chart.hooks.setSelect = [
      (chart) => {
        const { left, width } = chart.select;
        chart.setSelect({ left: 0, width: 0 }, false);
        if (width > 0) onZoom(chart.posToVal(left, "x"), chart.posToVal(left + width, "x"));
      },
    ];
    over.addEventListener("dblclick", () => onZoom(-Infinity, Infinity));
    over.addEventListener("pointermove", (event) => {
      if (!event.buttons) onHover(this.chart.posToVal(event.clientX - over.getBoundingClientRect().left, "x"));
    });
  }

  // A limit is taken in if it is near.
  range(least, most) {
    if (least === null || least === undefined) return [0, 1];
    const span = most - least || Math.abs(most) * 0.1 || 1;
    const near = this.first.limits.filter((limit) => limit > least - span / 2 && limit < most + span / 2);
    return [Math.min(least, ...near) - span / 12, Math.max(most, ...near) + span / 12];
  }

  // `tables` has the columns of each run.
  async draw(tables, from, to) {
    const own = this.panels.map((panel) => {
      const band = (panel === this.first && panel.band) || [];
      return [0, ...band, ...panel.lines.map((line) => line.column)].map((column) => tables[panel.run][column]);
    });
    this.chart.batch(() => {
      this.chart.setSize({ width: this.element.clientWidth, height: PLOT_HEIGHT });
      this.chart.setData(own.length > 1 ? uPlot.join(own) : own[0], false);
      this.chart.setScale("x", { min: from, max: to });
    });
  }

  // `samples` has the one at the cursor of each run.
  show(samples, time) {
    const x = (value) => this.chart.valToPos(value, "x").toFixed(1);
    const y = (value) => Math.min(Math.max(this.chart.valToPos(value, "y"), -1e4), 1e4).toFixed(1);
    this.cursor.setAttribute("d", `M${x(time)},0 v${PLOT_HEIGHT}`);
    this.limits.setAttribute("d", this.first.limits.map((limit) => `M0,${y(limit)} h9999`).join(" "));
    const { plan, values } = samples[this.first.run];
    const box = plan && this.first.state !== null ? plan.boxes[this.first.state] : [];
    const corners = box.map((value, k) => `${x(plan.times[k % plan.times.length])},${y(value)}`);
    const outline = [...corners.slice(0, box.length / 2), ...corners.slice(box.length / 2).reverse()];
    this.plan.setAttribute("d", box.length ? `M${outline.join(" L")} z` : "");
    this.element.querySelectorAll(".values").forEach((element, k) => {
      const panel = this.panels[k];
      const words = panel.lines.map((line) => `${line.label} ${shortNumber(samples[panel.run].values[line.column])}`);
      if (!k && panel.band) words.push(`within ${panel.band.map((side) => shortNumber(values[side])).join(" to ")}`);
      element.textContent = words.join(", ");
    });
  }
}
