// The run's data, and small helpers. Text from the run reaches the page only through textContent.

const ABSENT = 65535;
let story, summary, frames, faults, frameCount;

function decode(text, Type) {
  const raw = atob(text);
  const bytes = new Uint8Array(raw.length);
  for (let index = 0; index < raw.length; index++) bytes[index] = raw.charCodeAt(index);
  return new Type(bytes.buffer);
}

// A live page is told the story again as the run goes.
function takeStory(newest) {
  story = newest;
  summary = story.summary;
  frameCount = story.shares.length;
  frames = {
    uavs: decode(story.frames.uavs, Uint16Array),
    users: decode(story.frames.users, Uint16Array),
    covered: decode(story.frames.covered, Uint8Array),
    states: decode(story.frames.states, Float32Array), // each UAV's height and charge, if those can vary
  };
  faults = story.faults.flatMap((change, index) => {
    const end = story.faults.slice(index + 1).find((it) => it.node === change.node && it.kind === change.kind && !it.begins);
    return change.begins ? [{ node: change.node, kind: change.kind, from: change.time, to: end ? end.time : Infinity }] : [];
  });
}

takeStory(JSON.parse(document.getElementById("story").textContent));
const periodLength = story.time.flight + story.time.serving;

// A fault takes effect after its instant's step is scored.
const faultsAt = (time) => faults.filter((fault) => fault.from < time && time <= fault.to);
const deadlineOf = (period) => (period - 1) * periodLength;
const periodAt = (time) => Math.max(Math.ceil(time / periodLength - 1e-9), 1);

const byId = (id) => document.getElementById(id);
const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
const number = (value, digits = 3) => value.toLocaleString("en", { maximumFractionDigits: digits });
const seconds = (value) => (value === null ? "–" : `${number(value)} s`);
const percent = (share) => (share === null ? "–" : `${(100 * share).toFixed(1)}%`);

function add(parent, tag, attributes = {}, text = "") {
  const element = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return parent.appendChild(element);
}

// A round step that cuts `span` into at most `count` parts.
function roundStep(span, count) {
  const power = 10 ** Math.floor(Math.log10(span / count));
  return power * [1, 2, 5, 10].find((factor) => span / (power * factor) <= count);
}
