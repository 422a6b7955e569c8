// A whole UAV that speaks the wire protocol of docs/protocol.md. scenario.toml shows how to run it.
// Times are nanoseconds in plain numbers, which are exact for 104 simulated days.

import { decode, encode } from "@msgpack/msgpack";
import { Dealer } from "zeromq";

const distance = (a, b) => Math.hypot(...a.map((x, i) => x - b[i]));
const between = (a, b, share) => a.map((x, i) => x + (b[i] - x) * share);
const packet = (topic, value) => ({ topic, payload: encode(value) });

class Uav {
  constructor({ name, timing, scenario }) {
    this.name = name;
    this.timing = timing;
    this.scenario = scenario;
    this.periodLength = timing.flight + timing.serving;
    this.reach = scenario.uavs.max_speed * scenario.time.step; // metres in a step
  }

  // Returns the fields of the Answer to a Wake.
  wake({ now, start, step, position, mail }) {
    const answer = { now, publish: [] };
    if (start) {
      this.newest = 0; // the period of the newest command seen
      this.path = new Map(); // the point to ask for at each time
      answer.subscribe = ["commands"];
    }
    this.now = now;
    this.position = position;
    for (const time of this.path.keys()) if (time <= now - this.timing.step) this.path.delete(time);

    const steps = (now + this.periodLength) / this.timing.step;
    if (step && steps % this.scenario.uavs.telemetry_every === 0) {
      answer.publish.push(packet("telemetry", { position, destination: this.destination, period: this.newest }));
    }
    for (const { topic, payload } of mail) {
      const receipt = topic === "commands" && this.receive(decode(payload));
      if (receipt) answer.publish.push(packet("receipts", receipt));
    }
    // Mail can follow the step in the same instant, and the last position counts.
    answer.position = this.path.get(now) ?? null;
    return answer;
  }

  get destination() {
    return [...this.path.values()].at(-1) ?? this.position;
  }

  // Accepts or declines a command and returns its receipt, or null if it is ignored.
  receive({ uav, period, waypoints }) {
    if ((uav ?? this.name) !== this.name || period === this.newest) return null;
    if (period < this.newest) return { period, declined: "superseded" };
    this.newest = period;

    const begins = (period - 1) * this.periodLength;
    const grace = this.scenario.planner.late === "apply" ? this.timing.flight - this.timing.step : 0;
    if (this.now > begins + grace) return { period, declined: "late" };
    if (distance(waypoints[0], this.destination) > 1e-3) return { period, declined: "elsewhere" };

    const { step, flight } = this.timing;
    const first = Math.max(begins, Math.ceil(this.now / step) * step);
    const points = this.pace([this.destination, ...waypoints.slice(1)], (begins + flight - first) / step);
    points.forEach((point, i) => this.path.set(first + i * step, point));
    return { period };
  }

  // Where to be after each step of a route, for at most `total` steps.
  pace(route, total) {
    const legs = route
      .slice(1)
      .map((end, i) => ({ start: route[i], end, length: distance(route[i], end) }))
      .filter(({ length }) => length > 0 && this.reach > 0);
    for (const leg of legs) leg.steps = Math.max(1, Math.ceil(leg.length / this.reach - 1e-9));
    let spare = total - legs.reduce((sum, { steps }) => sum + steps, 0);
    const even = this.scenario.uavs.pace === "even" && spare >= 0;
    for (; even && legs.length && spare > 0; spare--) {
      legs.reduce((a, b) => (b.length / b.steps > a.length / a.steps ? b : a)).steps++;
    }
    const points = legs.flatMap(({ start, end, length, steps }) => {
      const share = even ? 1 / steps : this.reach / length;
      return Array.from({ length: steps }, (_, i) => (i + 1 < steps ? between(start, end, share * (i + 1)) : end));
    });
    return points.slice(0, total);
  }
}

const { SKYCELL_ADDRESS: address, SKYCELL_NAME: name, SKYCELL_SECRET: secret } = process.env;
if (!address) {
  console.error("This program is started by a scenario: skycell run examples/javascript/scenario.toml");
  process.exit(2);
}

const socket = new Dealer({ plainUsername: name, plainPassword: secret, linger: 1000 });
const send = (type, fields) => socket.send(encode({ v: 1, type, ...fields }));
socket.connect(address);

try {
  await send("Hello", { name });
  let uav;
  for await (const [frame] of socket) {
    const message = decode(frame);
    if (message.type === "Setup") {
      uav = new Uav(message); // a UAV has no assets to wait for
      await send("Ready");
    } else if (message.type === "Wake") {
      await send("Answer", uav.wake(message));
    } else if (message.type === "Stop") {
      if (message.error) console.error(message.error);
      break;
    }
  }
} catch (error) {
  await send("Failure", { error: error.stack });
  process.exitCode = 1;
} finally {
  socket.close();
}
