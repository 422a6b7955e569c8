// Coverage and the timeline: two SVG charts on one time axis, with one cursor.

const LEFT = 58;
const axis = { from: 0, to: 1, width: 1 };
const timeX = (time) => LEFT + ((time - axis.from) / (axis.to - axis.from)) * (axis.width - LEFT - 10);
const timeAt = (x) => axis.from + ((x - LEFT) / (axis.width - LEFT - 10)) * (axis.to - axis.from);
const inView = (from, to) => to >= axis.from && from <= axis.to;

function drawCharts(from, to) {
  Object.assign(axis, { from, to, width: byId("coverage").clientWidth });
  drawCoverage();
  drawTimeline();
  drawLanes();
  story.metrics.forEach(drawMetric);
}

// Clears a chart, and returns its plotting area, with the flight phases and the time axis drawn.
function beginChart(svg, height) {
  svg.replaceChildren();
  svg.style.height = `${height + 20}px`;
  const plot = add(svg, "svg", { x: LEFT, width: axis.width - LEFT, height, viewBox: `${LEFT} 0 ${axis.width - LEFT} ${height}` });
  const [first, last] = [periodAt(axis.from), periodAt(axis.to)];
  for (let period = first; period <= last && last - first < 150; period++) {
    span(plot, "flight", deadlineOf(period), deadlineOf(period) + story.time.flight, 0, height);
  }
  const step = roundStep(axis.to - axis.from, axis.width / 55);
  for (let tick = Math.ceil(axis.from / step); tick * step <= axis.to; tick++) {
    add(svg, "text", { x: timeX(tick * step), y: height + 14, "text-anchor": "middle" }, number(tick * step + 0));
  }
  add(svg, "text", { x: LEFT - 12, y: height + 14, "text-anchor": "end" }, "seconds");
  add(svg, "line", { class: "cursor", y1: 0, y2: height });
  return plot;
}

function span(plot, kind, from, to, y, height, label) {
  if (!inView(from, to)) return;
  const [left, right] = [timeX(Math.max(from, axis.from)), timeX(Math.min(to, axis.to))];
  const box = add(plot, "rect", { class: kind, x: left, y, width: Math.max(right - left, 1), height });
  if (label) add(box, "title", {}, label);
}

function drawCoverage() {
  const [svg, height] = [byId("coverage"), 190];
  const plot = beginChart(svg, height);
  const least = Math.min(...story.curve.map(([, actual, grid]) => Math.min(actual ?? 1, grid ?? 1)), 0.95);
  const step = roundStep(1 - least, 6);
  const floor = Math.floor(least / step) * step;
  const shareY = (share) => 7 + ((1 - share) / (1 - floor)) * (height - 12);
  for (let share = floor; share <= 1 + 1e-9; share += step) {
    add(plot, "path", { class: "rule", d: `M${LEFT},${shareY(share)}H${timeX(axis.to)}` });
    add(svg, "text", { x: LEFT - 8, y: shareY(share) + 4, "text-anchor": "end" }, `${number(100 * share)}%`);
  }
  for (const [kind, column] of [["grid", 2], ["actual", 1]]) {
    const moves = story.curve.map((point, at) => {
      const command = at && story.curve[at - 1][column] !== null ? "L" : "M";
      return point[column] === null ? "" : `${command}${timeX(point[0]).toFixed(1)},${shareY(point[column]).toFixed(1)}`;
    });
    add(plot, "path", { class: kind, d: moves.join("") });
  }
}

function drawTimeline() {
  const svg = byId("timeline");
  const others = new Set(faults.map((fault) => fault.node).filter((node) => node !== "planner" && !story.uavs.includes(node)));
  const thin = Math.min(Math.max(260 / story.uavs.length, 0.5), 20);
  const rows = new Map();
  let height = 0;
  for (const name of [...story.traffic.map(([topic]) => `/${topic}`), ...(story.solver ? ["planner"] : []), ...story.uavs, ...others]) {
    const size = story.uavs.includes(name) ? thin : 20;
    rows.set(name, { top: height, size, middle: height + size / 2 });
    height += size;
  }
  const plot = beginChart(svg, height);
  const hatch = add(plot, "pattern", { id: "hatch", width: 5, height: 5, patternUnits: "userSpaceOnUse" });
  add(hatch, "path", { class: "hatch", d: "M0,5L5,0" });
  let labelled = -Infinity;
  for (const [name, row] of rows) {
    if (row.middle - labelled < 13) continue;
    add(svg, "text", { x: LEFT - 8, y: row.middle + 4, "text-anchor": "end" }, name.replace("/", ""));
    add(plot, "path", { class: "rule", d: `M${LEFT},${row.middle}H${timeX(axis.to)}` });
    labelled = row.middle;
  }
  for (const { node, kind, from, to } of faults) {
    span(plot, "fault", from, to, rows.get(node).top, rows.get(node).size, `${node}: ${kind} at ${seconds(from)}`);
  }
  for (const [topic, points] of story.traffic) drawTraffic(plot, points, rows.get(`/${topic}`).top);
  story.periods.forEach((period) => drawSolving(plot, period, rows.get("planner"), height));
  story.commands.forEach((command) => drawCommand(plot, command, rows.get(command[1])));
}

function drawTraffic(plot, points, laneTop) {
  const bars = { arrived: "", lost: "" };
  for (const [time, sent, lost] of points.filter(([time, sent]) => sent && inView(time, time))) {
    const width = timeX(time + story.laneTime) - timeX(time);
    const bar = (top, height) => `M${timeX(time) - width / 2},${laneTop + top}h${width}v${height}h${-width}Z`;
    bars.lost += bar(3, (14 * lost) / sent);
    bars.arrived += bar(17, (-14 * (sent - lost)) / sent);
  }
  for (const [kind, d] of Object.entries(bars)) add(plot, "path", { class: kind, d });
}

function drawSolving(plot, { period, plan, met }, row, height) {
  const deadline = deadlineOf(period);
  const opened = deadline - story.time.planning;
  if (!inView(opened, opened + Math.max(plan?.compute_time ?? 0, story.time.planning))) return;
  add(plot, "path", { class: "deadline", d: `M${timeX(deadline)},0V${height}` });
  span(plot, "window", opened, deadline, row.top + 3, 14);
  if (plan) {
    const label = `period ${period}: solved in ${seconds(plan.compute_time)}`;
    span(plot, met ? "solving" : "bad", opened, opened + plan.compute_time, row.top + 7, 6, label);
  } else {
    mark(plot, "lost", opened + story.time.planning / 2, row, `period ${period}: no plan`);
  }
}

function drawCommand(plot, [period, uav, sent, arrived, lost], row) {
  if (!row || !inView(sent, arrived ?? sent)) return;
  const label = `period ${period}, ${uav}: sent at ${seconds(sent)}, `;
  if (arrived === null) return mark(plot, "lost", sent, row, label + (lost ? `lost (${lost})` : "never delivered"));
  const late = arrived > deadlineOf(period) + 1e-9;
  add(plot, "path", { class: late ? "bad" : "good", d: `M${timeX(sent)},${row.middle}H${timeX(arrived)}` });
  mark(plot, late ? "late" : "in time", arrived, row, `${label}arrived at ${seconds(arrived)}`);
}

function mark(plot, kind, time, row, label) {
  const size = Math.min(Math.max(row.size / 3, kind === "in time" ? 0.8 : 2.5), 3.5);
  const shapes = {
    "in time": `m${-size},0a${size},${size} 0 1 0 ${2 * size},0a${size},${size} 0 1 0 ${-2 * size},0`,
    late: `m${-size},0l${size},${-size}l${size},${size}l${-size},${size}Z`,
    lost: `m${-size},${-size}l${2 * size},${2 * size}m0,${-2 * size}l${-2 * size},${2 * size}`,
  };
  const shape = add(plot, "path", { class: kind === "in time" ? "good" : "bad", d: `M${timeX(time)},${row.middle}${shapes[kind]}` });
  add(shape, "title", {}, label);
}

function moveCursor(time) {
  for (const line of document.querySelectorAll(".cursor")) {
    line.setAttribute("transform", `translate(${timeX(time)})`);
  }
}
