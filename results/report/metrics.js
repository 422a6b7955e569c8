// The nodes' own metrics: a chart for each on the common time axis, and a table of them all.

const figure = (value) => number(Number(value.toPrecision(5)), 20);

function fillMetrics() {
  const all = Object.entries(summary.metrics);
  byId("measured").hidden = !all.length;
  const rows = all.map(([name, it]) => [name, number(it.count), figure(it.mean), figure(it.min), figure(it.max)]);
  fillTable("metrics", ["Metric", "Count", "Mean", "Least", "Most"], rows);
  byId("metric-charts").replaceChildren();
  for (const chart of story.metrics) {
    add(byId("metric-charts"), "h2", {}, chart.name);
    chart.svg = byId("metric-charts").appendChild(byId("coverage").cloneNode());
    chart.svg.removeAttribute("id");
    chart.svg.setAttribute("aria-label", `${chart.name} over time`);
    const legend = add(byId("metric-charts"), "ul", { class: "legend" });
    chart.lines.forEach(({ node }, index) => add(add(legend, "li", {}, `${node} `), "i", { class: `line series${index}` }));
  }
}

function drawMetric({ svg, lines }) {
  const height = 110;
  const plot = beginChart(svg, height);
  const points = lines.flatMap((line) => line.points);
  const [least, most] = [Math.min(...points.map((it) => it[2])), Math.max(...points.map((it) => it[3]))];
  const step = roundStep(most - least || Math.abs(most) || 1, 4);
  const first = Math.floor(least / step);
  const ticks = Math.max(Math.ceil(most / step) - first, 1);
  const valueY = (value) => 7 + (1 - (value / step - first) / ticks) * (height - 12);
  for (let tick = 0; tick <= ticks; tick++) {
    const value = (first + tick) * step;
    const label = value && (Math.abs(value) >= 1e6 || Math.abs(value) < 1e-4) ? value.toExponential(1) : figure(value);
    add(plot, "path", { class: "rule", d: `M${LEFT},${valueY(value)}H${timeX(axis.to)}` });
    add(svg, "text", { x: LEFT - 8, y: valueY(value) + 4, "text-anchor": "end" }, label);
  }
  lines.forEach((line, index) => {
    const along = (column) => line.points.map((it) => `${timeX(it[0]).toFixed(1)},${valueY(it[column]).toFixed(1)}`);
    add(plot, "polygon", { class: `spread series${index}`, points: [...along(2), ...along(3).reverse()].join(" ") });
    const dot = line.points.length === 1 ? " dot" : "";
    add(plot, "path", { class: `metric series${index}${dot}`, d: `M${along(1).join("L")}h0` });
  });
}
