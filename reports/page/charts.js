"use strict";
// Names from the user's files reach the page through textContent alone.
const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const slotCount = data.positions.length;
const uavs = data.positions[0].map((_, uav) => uav);
const figure = (value) => (value == null ? "-" : String(Number(value.toPrecision(3))));
const largest = (values) => values.reduce((a, b) => Math.max(a, b ?? a), -Infinity);

function add(parent, tag, className = "", text = "") {
  const element = document.createElement(tag);
  element.className = className;
  element.textContent = text;
  return parent.appendChild(element);
}

function draw(parent, tag, attributes, text = "") {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  element.textContent = text;
  return parent.appendChild(element);
}

function groupBy(items, keyOf) {
  const groups = new Map();
  for (const item of items) (groups.get(keyOf(item)) ?? groups.set(keyOf(item), []).get(keyOf(item))).push(item);
  return groups;
}

// Charts: each is a stack of rows over one axis.

function roundStep(rough) {
  const unit = 10 ** Math.floor(Math.log10(rough));
  return unit * [1, 2, 5, 10].find((multiple) => multiple * unit >= rough);
}

function scale(low, high, tickCount = 5) {
  if (!(high > low)) high = low + 1;
  const step = roundStep((high - low) / tickCount);
  const ticks = [];
  for (let n = Math.ceil(low / step); n * step <= high * (1 + 1e-9); n++) ticks.push(n * step);
  return { ticks, percent: (value) => (100 * (value - low)) / (high - low) };
}

function mark(track, className, axis, from, to) {
  const element = add(track, "div", className);
  element.style.left = `${axis.percent(from)}%`;
  if (to !== undefined) element.style.width = `${axis.percent(to) - axis.percent(from)}%`;
  return element;
}

// The titles are those of the axes, and then that of the value which `fill` returns.
function chart(id, titles, axes, items, fill) {
  const root = byId(id);
  root.classList.toggle("many", items.length > 16);
  const head = add(root, "div", "row head");
  ["", ...titles].forEach((title, column) => add(head, "span", column > axes.length ? "value" : "", title));
  const rows = items.map((item, index) => {
    const row = add(root, "div", "row");
    add(row, "span", "name", item.name).title = item.name;
    const tracks = axes.map((axis) => {
      const track = add(row, "div", "track");
      for (const tick of axis.ticks) mark(track, "grid", axis, tick);
      return track;
    });
    const value = fill(item, tracks, index);
    if (value !== undefined) add(row, "span", "value", value);
    return row;
  });
  const foot = add(root, "div", "row");
  add(foot, "span");
  for (const axis of axes) {
    const track = add(foot, "div", "track axis");
    for (const tick of axis.ticks) add(track, "span", "", figure(tick)).style.left = `${axis.percent(tick)}%`;
  }
  return rows;
}

// An entry of a key is its words, and the shapes of its mark. Each shape is a tag and its attributes.
function legend(id, entries) {
  byId(id).replaceChildren();
  for (const [label, ...shapes] of entries) {
    const item = add(byId(id), "li");
    const svg = draw(item, "svg", { viewBox: "-11 -10 22 19", "aria-hidden": "true" });
    for (const shape of shapes) draw(svg, ...shape);
    add(item, "span", "", label);
  }
}

const patch = (attributes) => ["rect", { x: -8, y: -6, width: 16, height: 12, ...attributes }];
const stroke = (attributes) => ["path", { d: "M-9 0H9", ...attributes }];

// Unless every cluster has a target, the charts show the MSE itself.
const hasTargets = data.clusters.every((cluster) => cluster.mse_target);
const overTarget = (cluster, mse) => (mse == null ? null : mse / (hasTargets ? cluster.mse_target : 1));
const PART_WORDS = {
  misalignment: "misalignment: the devices do not arrive equally loud",
  interference: "interference from other clusters",
  noise: "noise in the receiver",
};

function partsChart() {
  const sum = (cluster) => Object.values(cluster.mse_parts ?? {}).reduce((a, b) => a + b, 0);
  const axis = scale(0, 1.05 * largest([hasTargets ? 1 : 0, ...data.clusters.map((cluster) => overTarget(cluster, sum(cluster)))]));
  const parts = data.parts.filter(([part]) => data.clusters.some((cluster) => cluster.mse_parts?.[part] > 1e-4 * sum(cluster)));
  const title = hasTargets ? "MSE as a multiple of its target, which is the black line" : "MSE";
  chart("parts", [title, "in all"], [axis], data.clusters, (cluster, [track]) => {
    let from = 0;
    for (const [part, colour] of cluster.mse_parts ? parts : []) {
      const size = overTarget(cluster, cluster.mse_parts[part]);
      const bar = mark(track, "bar", axis, from, (from += size));
      Object.assign(bar.style, { background: colour, minWidth: 0 });
      bar.title = `${part}: ${figure(size)}`;
    }
    if (hasTargets) mark(track, "rule", axis, 1);
    return figure(overTarget(cluster, cluster.mse));
  });
  legend("parts-legend", parts.map(([part, fill]) => [PART_WORDS[part], patch({ fill })]));
}

function spreadChart(key, title, otherwise) {
  if (!data.clusters.some((cluster) => cluster[key] || (key === "delivery" && key in cluster))) return;
  const axis = scale(0, 1.05 * largest([0, ...data.clusters.map((cluster) => cluster[key]?.at(-1))]));
  chart(key, [title, "worst"], [axis], data.clusters, (cluster, [track]) => {
    if (!cluster[key]) return otherwise;
    const [p5, p25, median, p75, p95, worst] = cluster[key];
    mark(track, "whisker", axis, p5, p95);
    mark(track, "bar light", axis, p25, p75);
    mark(track, "bar", axis, median).style.width = "3px";
    mark(track, "dot", axis, worst);
    return `${figure(worst)} s`;
  });
}

// `valuesOf` gives a cluster's mean, its greatest value and perhaps its limit.
function meanAndMostChart(id, title, unit, valuesOf) {
  const clusters = data.clusters.filter(valuesOf);
  if (!clusters.length) return;
  const axis = scale(0, 1.05 * largest(clusters.flatMap(valuesOf)));
  chart(id, [`${title} (${unit})`, "most"], [axis], clusters, (cluster, [track]) => {
    const [mean, most, limit] = valuesOf(cluster);
    mark(track, "bar light", axis, 0, most);
    mark(track, "bar", axis, 0, mean);
    if (limit) mark(track, "rule", axis, limit);
    return `${figure(most)} ${unit}`;
  });
}

// Draws a cluster's queue in one lap into a strip that is one unit high, and one unit wide for each slot.
function drawQueue(svg, lap, cluster, longest, firstSlot = 0) {
  const changes = lap.queues.filter((change) => change[1] === cluster);
  const steps = changes.map(([slot, , count]) => `H${firstSlot + slot}V${count ? 1 - count / longest : 1}`);
  if (steps.length) draw(svg, "path", { class: "queue", d: `M${firstSlot} 1${steps.join("")}H${firstSlot + slotCount}V1z` });
}

const longestQueue = (cluster) =>
  largest([0, ...data.laps.flatMap((lap) => lap.queues.filter((each) => (cluster ?? each[1]) === each[1]).map((each) => each[2]))]);

function queueChart() {
  const [longest, slots] = [longestQueue(), (data.laps.at(-1).lap + 1) * slotCount];
  if (!longest) return;
  const title = `Requests that are waiting, by the time in the first trial (s). A full strip is ${longest}`;
  chart("queues", [title, "most"], [scale(0, slots * data.slot_s)], data.clusters, (_, [track], cluster) => {
    const svg = draw(track, "svg", { viewBox: `0 0 ${slots} 1`, preserveAspectRatio: "none" });
    for (const lap of data.laps) drawQueue(svg, lap, cluster, longest, lap.lap * slotCount);
    return `${longestQueue(cluster)} waiting`;
  });
}

function gapChart() {
  if (data.tasks == null || data.bound == null) return;
  const counts = [["this plan", data.tasks], ["proved bound", data.bound], ["a plain plan", data.plain]]
    .filter(([, tasks]) => tasks != null)
    .map(([name, tasks]) => ({ name, tasks }));
  const axis = scale(0, Math.max(5, 1.05 * largest(counts.map(({ tasks }) => tasks))));
  chart("gap", ["Planned tasks a lap, for each cluster", "tasks"], [axis], counts, ({ tasks }, [track], index) => {
    mark(track, index ? "bar light" : "bar", axis, 0, tasks);
    return String(tasks);
  });
  const gap = data.bound - data.tasks;
  const plain = data.plain == null ? "" : " A plain plan is one for the ideal world, with no further need or limit.";
  let words = `It is proved that no plan of this kind can add more than ${gap} for every cluster, and the best may well add less.`;
  if (gap === 0) words = "The plan reaches its bound: it is proved that no plan of this kind gives every cluster more.";
  if (gap < 0) words = "The plan has more tasks than its bound allows, so one of the two is wrong.";
  byId("gap-note").textContent = words + plain;
}

// The schedule, and each cluster's MSE beside it. Returns the functions that show a lap and a slot.

function scheduleChart(seek) {
  const time = scale(0, slotCount * data.slot_s, 5);
  const ends = data.clusters.flatMap((c) => (c.mse_ci95 ?? [c.mse]).map((mse) => overTarget(c, mse) ?? (hasTargets ? 1 : 0)));
  const [low, high] = hasTargets ? [-largest([-0.95, ...ends.map((end) => -end)]), largest([1.05, ...ends])] : [0, largest(ends)];
  const ratio = scale(Math.max(0, low - 0.1 * (high - low)), high + 0.1 * (high - low), 4);
  const [strips, cursors] = [[], []];
  const titles = ["Schedule of the lap (s)", hasTargets ? "MSE / target" : "MSE"];
  const rows = chart("schedule", titles, [time, ratio], data.clusters, (cluster, [timeline, strip]) => {
    const svg = draw(timeline, "svg", { viewBox: `0 0 ${slotCount} 1`, preserveAspectRatio: "none" });
    strips.push(svg);
    svg.addEventListener("click", ({ clientX }) => {
      const { left, width } = svg.getBoundingClientRect();
      seek(Math.floor(((clientX - left) / width) * slotCount));
    });
    cursors.push(add(timeline, "div", "cursor"));
    if (hasTargets) mark(strip, "rule", ratio, 1);
    const interval = (cluster.mse_ci95 ?? []).map((mse) => overTarget(cluster, mse));
    if (interval.length) mark(strip, "whisker", ratio, ...interval);
    if (cluster.mse != null) mark(strip, "dot", ratio, overTarget(cluster, cluster.mse));
    strip.title = `MSE ${figure(cluster.mse)}, target ${cluster.mse_target ? figure(cluster.mse_target) : "none"}`;
  });
  const longest = longestQueue();
  const seen = new Set(data.laps.flatMap((lap) => lap.links ?? data.links).map(([, , , state]) => state));
  const states = data.states.filter((_, state) => seen.has(state)).map(([name, fill, rule]) => [`${name}: ${rule}`, patch({ fill })]);
  const queues = longest ? [["requests that are waiting; the full height is the cluster's longest queue", patch({ class: "queue" })]] : [];
  legend("states", [...states, ...queues]);

  function showLap(lap) {
    const linksOf = groupBy(lap.links ?? data.links, ([, , cluster]) => cluster);
    strips.forEach((svg, index) => {
      svg.replaceChildren();
      drawQueue(svg, lap, index, longestQueue(index));
      const height = longest ? 0.5 : 1; // Then no task hides a request that waits.
      for (const [state, links] of groupBy(linksOf.get(index) ?? [], ([, , , state]) => state)) {
        draw(svg, "path", { fill: data.states[state][1], d: links.map(([slot]) => `M${slot} 0h1v${height}h-1z`).join("") });
      }
    });
  }

  function showSlot(slot, links) {
    rows.forEach((row, index) => row.classList.toggle("active", links.some(([, , cluster]) => cluster === index)));
    for (const cursor of cursors) cursor.style.left = `${(100 * (slot + 0.5)) / slotCount}%`;
  }

  return { showLap, showSlot };
}

partsChart();
meanAndMostChart("doubt", "Doubt in the map's gains, where each cluster is served", "dB", ({ doubt }) => doubt);
gapChart();
spreadChart("waits", "Wait of a request, over all trials (s)", "none served");
queueChart();
spreadChart("access", "Access delay: the wait from a random instant to the next task, good or bad, in the first trial (s)", "never served");
spreadChart("delivery", "The same wait, to the next task that is on target (s)", "none on target");
meanAndMostChart("energy", "A device's transmit energy in a lap", "J", ({ energy }) => [energy.mean_j, energy.max_j, energy.budget_j]);

for (const table of document.querySelectorAll(".table > div")) {
  new ResizeObserver(() => table.parentNode.classList.toggle("scrolls", table.scrollWidth > table.clientWidth + 1)).observe(table);
}
