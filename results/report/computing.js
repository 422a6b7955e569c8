// Where the time went: a lane of jobs for each node that computes, and the tables of computers and tasks.

const LANE = 22;
let lanes;

function fillComputing() {
  lanes = story.jobs.lanes.sort(([one], [other]) => one.localeCompare(other, "en", { numeric: true }));
  const wall = summary.wall.nodes ?? {};
  const slowest = Object.keys(wall).sort((one, other) => wall[other] - wall[one]).slice(0, 10);
  const nodes = [...new Set([...Object.keys(summary.compute ?? {}), ...slowest])].map((node) => {
    const it = summary.compute[node];
    const figures = it && [
      percent(it.busy), ...[it.response.mean, it.response.p99, it.response.max].map(seconds),
      ...[it.dropped, it.skipped, it.late_steps].map((count) => number(count)),
    ];
    return [node, ...(figures ?? Array(7).fill("–")), seconds(wall[node] ?? null)];
  });
  const headings = ["Node", "Busy", "Mean response", "99% within", "Worst", "Dropped", "Skipped", "Late steps", "Wall time"];
  fillTable("computers", headings, nodes);
  const tasks = Object.entries(summary.tasks ?? {}).map(([name, it]) => [
    name, ...[it.released, it.met, it.missed, it.skipped, it.misses_in_a_row].map((count) => number(count)),
  ]);
  fillTable("tasks", ["Task", "Released", "Met", "Missed", "Skipped", "Misses in a row"], tasks);
  byId("computed").hidden = !nodes.length;
  byId("timed").hidden = !tasks.length;
  byId("jobs").hidden = !lanes.length;
}

function drawLanes() {
  if (!lanes.length) return;
  const svg = byId("lanes");
  const plot = beginChart(svg, LANE * lanes.length);
  lanes.forEach(([node, jobs], lane) => {
    const top = LANE * lane;
    add(svg, "text", { x: LEFT - 8, y: top + 15, "text-anchor": "end" }, node);
    add(plot, "path", { class: "rule", d: `M${LEFT},${top + LANE}H${timeX(axis.to)}` });
    const bars = { waiting: "", running: "", missed: "" };
    const bar = (from, to, y, height, least) => {
      const [left, right] = [timeX(Math.max(from, axis.from)), timeX(Math.min(to, axis.to))];
      return `M${left.toFixed(2)},${y}h${Math.max(right - left, least).toFixed(2)}v${height}H${left.toFixed(2)}Z`;
    };
    for (const [, due, waited, ran, missed] of jobs.filter(([, due, waited, ran]) => inView(due, due + waited + ran))) {
      if (waited) bars.waiting += bar(due, due + waited, top + 3, 4, 0);
      bars[missed ? "missed" : "running"] += bar(due + waited, due + waited + ran, top + 8, 11, missed ? 1 : 0.1);
    }
    for (const [kind, d] of Object.entries(bars)) add(plot, "path", { class: kind, d });
  });
}

// The jobs that missed their deadline, and fell due within this stretch of time.
function missedJobs(from, to) {
  return lanes.flatMap(([node, jobs]) =>
    jobs.filter(([, due, , , missed]) => missed && due > from && due <= to).map(([callback, due, waited, ran]) =>
      `${node}.${story.jobs.callbacks[callback]}, due at ${seconds(due)}, missed: ${seconds(waited)} waiting + ${seconds(ran)} computing`));
}

function chainOf({ chain = {} }) {
  const stages = Object.entries(chain);
  const late = stages.reduce((sum, [, time]) => sum + time, 0) > story.time.planning;
  return late ? [stages.map(([stage, time]) => `${seconds(time)} ${stage}`).join(" + ")] : [];
}
