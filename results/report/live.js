// A live page asks its server for the newest story, and can pause the run.

const SHORTEST_WAIT = 400; // ms
const REST = 20; // times as long as drawing took, so that the page leaves the cores to the run
let [told, paused] = ["", false];

function showRunState(text) {
  const over = summary.status !== "running";
  byId("run-state").textContent = text ?? (over ? `The run is ${summary.status}` : paused ? "Paused" : "Running");
  byId("pause-run").textContent = paused ? "Resume run" : "Pause run";
  byId("pause-run").disabled = byId("step-run").disabled = over || text !== undefined;
}

async function order(what) {
  paused = what !== "resume";
  showRunState();
  await fetch(what, { method: "POST" });
}

// It keeps to the newest moment, unless the user has moved back in time.
function retell(newest) {
  const following = Number(slider.value) >= frameCount - 1;
  const drawn = frameCount > 0;
  takeStory(newest);
  fillPage();
  if (following) slider.value = slider.max;
  if (!drawn) return layOut();
  placeFleet();
  show(slider.value, true);
}

async function refresh() {
  let wait = SHORTEST_WAIT;
  try {
    const answer = await fetch(`story?told=${told}`);
    paused = answer.headers.get("Skycell-Paused") === "1";
    if (answer.status === 200) {
      const text = await answer.text();
      const began = performance.now();
      retell(JSON.parse(text));
      told = answer.headers.get("Skycell-Told");
      wait = paused ? wait : Math.min(Math.max(wait, REST * (performance.now() - began)), 2000);
    }
  } catch {
    return showRunState("The run is gone; open report.html in its folder");
  }
  showRunState();
  if (summary.status === "running") setTimeout(refresh, wait);
}

byId("live").hidden = false;
byId("pause-run").onclick = () => order(paused ? "resume" : "pause");
byId("step-run").onclick = () => order("step");
slider.value = slider.max;
fillHeader();
refresh();
