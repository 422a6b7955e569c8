// The figures, the tables, the account of the chosen moment, and the controls.

const slider = byId("slider");
let player = null;

function byReason(pairs, prefix = "") {
  const groups = new Map();
  for (const [uav, reason] of pairs) groups.set(reason, [...(groups.get(reason) ?? []), uav]);
  return [...groups].map(([reason, uavs]) => `${uavs.length > 6 ? `${uavs.length} UAVs` : uavs.join(", ")}: ${prefix}${reason}`);
}

function troubles({ plan, missing, declined, chain }) {
  return [
    ...byReason(Object.entries(missing)),
    ...byReason(declined, "declined the plan, "),
    ...byReason((plan?.silent ?? []).map((uav) => [uav, "silent, so not planned for"])),
    ...(plan?.refused ? [plan.refused] : []),
    ...(plan?.error ? [`the solver failed: ${plan.error.split("\n").at(-1)}`] : []),
    ...chainOf({ chain }),
  ];
}

function fillTable(id, headings, rows) {
  byId(id).replaceChildren();
  const head = add(byId(id), "tr");
  for (const heading of headings) add(head, "th", { scope: "col" }, heading);
  return rows.map((cells) => {
    const row = add(byId(id), "tr");
    return cells.map((cell) => add(row, "td", {}, cell))[0];
  });
}

function fillHeader() {
  const { deadline, coverage } = summary;
  document.title = `${story.name} · skycell`;
  byId("name").textContent = story.name;
  byId("about").textContent =
    `${number(story.uavs.length)} UAVs and ${number(story.users.all)} users over ${number(story.size[0], 0)} × ` +
    `${number(story.size[1], 0)} m · ${story.solver ? `solver ${story.solver}` : "no planner"} · seed ${summary.seed}`;
  const figures = {
    "Mean coverage": percent(coverage.actual),
    ...(story.solver && {
      "Deadlines met": `${deadline.met} of ${deadline.periods}`,
      "Plans on time": `${deadline.on_time} of ${deadline.periods}`,
      "Slowest plan": seconds(deadline.worst),
    }),
    Flown: `${number(summary.flown / 1000, 1)} km`,
    ...(Object.keys(summary.energy ?? {}).length && { Energy: `${number(Object.values(summary.energy).reduce((sum, it) => sum + it) / 3600, 1)} Wh` }),
    Violations: number(summary.violations),
  };
  byId("figures").replaceChildren();
  for (const [label, value] of Object.entries(figures)) {
    const figure = add(byId("figures"), "div");
    add(figure, "dt", {}, label);
    add(figure, "dd", {}, value);
  }
  const trouble = [...story.failed];
  if (summary.status !== "finished" && (summary.status !== "running" || byId("live").hidden)) trouble.unshift(`This run is ${summary.status}. ${summary.error ?? ""}`);
  Object.assign(byId("trouble"), { textContent: trouble.join("\n"), hidden: !trouble.length });
}

function fillTables() {
  const links = Object.entries(summary.links).map(([topic, count]) => {
    const causes = Object.entries(count.lost_by).filter(([, lost]) => lost).map(([cause, lost]) => `${number(lost)} ${cause}`);
    const counts = [count.sent, count.delivered, count.in_flight, count.retries].map((value) => number(value));
    return [topic, ...counts, causes.join(", ") || "0", seconds(count.delay.p50), seconds(count.delay.p99),
      seconds(count.age?.mean ?? null), seconds(count.age?.peak ?? null), count.hops ? number(count.hops, 2) : "–"];
  });
  fillTable("links", ["Link", "Sent", "Delivered", "In flight", "Retries", "Lost", "Median delay", "99% within", "Mean age", "Peak age", "Hops"], links);
  const periods = story.periods.map((it) => [
    "", seconds(it.plan?.compute_time ?? null), it.plan?.stopped ?? "–", seconds(it.plan?.report_age ?? null),
    it.plan?.users_known ?? "–",
    it.met ? "yes" : "NO", it.on_time ? "yes" : "NO", troubles(it).join("; "),
  ]);
  const headings = ["Period", "Computing time", "Solver stopped", "Age of reports", "Users known", "Met", "On time", "What went wrong"];
  fillTable("periods", headings, periods).forEach((cell, index) => {
    const { period } = story.periods[index];
    const button = add(cell, "button", { type: "button", "aria-label": `Go to period ${period}` }, period);
    button.onclick = () => show(deadlineOf(period) / story.frameTime + 1);
  });
  const notes = [...summary.notices, `Digest ${summary.digest}`];
  if (story.users.drawn < story.users.all) notes.unshift(`The map draws ${number(story.users.drawn)} of the users; the figures count all.`);
  if (story.buildings.heights.length < story.buildings.all) notes.unshift("The map leaves out the smallest buildings.");
  if (story.hearing.every > 1 && media.length) notes.unshift(`The lines of hearing change every ${seconds(story.hearing.every * story.frameTime)}.`);
  if (media.some(({ users }) => users.length && users.length < story.users.drawn)) notes.unshift("Only a sample of the users have lines to the nodes that hear them.");
  if (story.jobs.leftOut) notes.unshift(`The lanes leave out ${number(story.jobs.leftOut)} later jobs; the tables count all.`);
  if (story.leftOut) notes.unshift(`The timeline leaves out ${number(story.leftOut)} periods and commands; plans.csv has every period.`);
  byId("notes").replaceChildren();
  for (const note of notes) add(byId("notes"), "li", {}, note);
}

function explain(frame, time) {
  const period = periodAt(time);
  const flying = time > 0 && time - deadlineOf(period) <= story.time.flight + 1e-9;
  const verdict = story.periods.find((it) => it.period === period);
  const say = (text, wrong) => add(byId("why"), "li", wrong ? { class: "wrong" } : {}, text);
  const covered = story.shares[frame] === null ? "no users" : `${percent(story.shares[frame])} covered`;
  byId("moment").textContent = `At ${seconds(time)}: ${covered}, in period ${period}'s ${flying || !time ? "flight" : "serving"} phase`;
  byId("why").replaceChildren();
  for (const { node, kind, from } of faultsAt(time).slice(0, 8)) {
    say(`${node} ${kind === "crash" ? "crashed" : "was cut off"} at ${seconds(from)}.`, true);
  }
  if (verdict?.plan) {
    const age = verdict.plan.report_age ? `, from reports ${seconds(verdict.plan.report_age)} old` : "";
    say(`The plan took ${seconds(verdict.plan.compute_time)} of ${seconds(story.time.planning)}${age}.`, !verdict.met);
  }
  if (verdict?.on_time) say("Every live UAV had it in time.");
  for (const trouble of verdict ? troubles(verdict) : []) say(`${trouble}.`, true);
  for (const missed of missedJobs(time - story.frameTime, time).slice(0, 3)) say(`${missed}.`, true);
  const moving = map.uavs.filter(({ points }) => frame && points[frame] !== points[frame - 1]).length;
  if (moving) say(`${moving} of ${story.uavs.length} UAVs are ${story.solver ? "on the way between cells, where they may cover less" : "moving"}.`);
}

function show(wanted, redraw = false) {
  if (!frameCount) return;
  const frame = Math.min(Math.max(Math.round(wanted), 0), frameCount - 1);
  const time = frame * story.frameTime;
  const near = deadlineOf(periodAt(time));
  const views = [
    [-story.time.planning - story.time.duration / 100, story.time.duration],
    [near - periodLength, near + periodLength],
    [time - story.frameTime, time + story.frameTime],
  ];
  const [from, to] = views[byId("close").checked ? 2 : Number(byId("zoom").checked)];
  if (redraw || from !== axis.from || to !== axis.to) drawCharts(from, to);
  slider.value = frame;
  slider.setAttribute("aria-valuetext", seconds(time));
  byId("clock").textContent = seconds(time);
  drawMap(frame);
  drawHearing(frame);
  moveCursor(time);
  explain(frame, time);
}

function togglePlay() {
  if (player === null && Number(slider.value) === frameCount - 1) show(0);
  const advance = () => (Number(slider.value) < frameCount - 1 ? show(Number(slider.value) + 1) : togglePlay());
  player = player === null ? setInterval(advance, 80) : (clearInterval(player) ?? null);
  byId("play").textContent = player === null ? "Play" : "Pause";
}

// The bottom of the next fall in coverage that is at least half as deep as the run's deepest.
function nextDrop() {
  const { shares } = story;
  const reach = Math.max(Math.round(periodLength / 2 / story.frameTime), 1);
  const falls = shares.map((share, at) => (share === null ? 0 : Math.max(...shares.slice(Math.max(at - reach, 0), at + 1)) - share));
  const deep = Math.max(...falls) / 2;
  const around = (at) => falls.slice(Math.max(at - reach, 0), at + reach + 1);
  const isBottom = (at) => around(at).indexOf(Math.max(...around(at))) === Math.min(at, reach);
  const bottoms = [...falls.keys()].filter((at) => falls[at] > deep && isBottom(at));
  show(bottoms.find((at) => at > slider.value) ?? bottoms[0] ?? slider.value);
}

function layOut() {
  if (!frameCount) return;
  layOutMap();
  show(slider.value, true);
}

function listen() {
  slider.oninput = byId("zoom").onchange = byId("close").onchange = byId("medium").onchange = () => show(slider.value);
  byId("play").onclick = togglePlay;
  byId("dip").onclick = nextDrop;
  for (const chart of document.querySelectorAll(".chart")) {
    chart.onpointerdown = chart.onpointermove = (event) => {
      const dragging = event.type === "pointerdown" || (event.buttons && !byId("zoom").checked && !byId("close").checked);
      if (dragging) show(timeAt(event.clientX - chart.getBoundingClientRect().left) / story.frameTime);
    };
  }
  document.onkeydown = (event) => {
    const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (step && event.target !== slider) show(Number(slider.value) + step);
    if (event.key === " " && [slider, document.body].includes(event.target)) {
      event.preventDefault();
      togglePlay();
    }
  };
  onresize = matchMedia("(prefers-color-scheme: dark)").onchange = layOut;
}

function fillPage() {
  fillHeader();
  fillMedia();
  fillTables();
  fillMetrics();
  fillComputing();
  for (const part of document.querySelectorAll(".planned")) {
    part.hidden = !story.solver && !(part.id === "plans" && (faults.length || story.traffic.length));
  }
  slider.max = Math.max(frameCount - 1, 0);
}

listen();
fillPage();
layOut();
