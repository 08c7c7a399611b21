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

function chart(id, titles, axes, items, fill) {
  const root = byId(id);
  root.classList.toggle("many", items.length > 16);
  const head = add(root, "div", "row head");
  for (const title of ["", ...titles]) add(head, "span", "", title);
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

function legend(id, entries) {
  for (const [label, colour] of entries) {
    const item = add(byId(id), "li");
    add(item, "span").style.background = colour;
    item.append(label);
  }
}

// Unless every cluster has a target, the charts show the MSE itself.
const hasTargets = data.clusters.every((cluster) => cluster.mse_target);
const overTarget = (cluster, mse) => (mse == null ? null : mse / (hasTargets ? cluster.mse_target : 1));

function partsChart() {
  const sum = (cluster) => Object.values(cluster.mse_parts ?? {}).reduce((a, b) => a + b, 0);
  const axis = scale(0, 1.05 * largest([hasTargets ? 1 : 0, ...data.clusters.map((cluster) => overTarget(cluster, sum(cluster)))]));
  chart("parts", [hasTargets ? "MSE over its target" : "MSE"], [axis], data.clusters, (cluster, [track]) => {
    let from = 0;
    for (const [part, colour] of cluster.mse_parts ? data.parts : []) {
      const size = overTarget(cluster, cluster.mse_parts[part]);
      const bar = mark(track, "bar", axis, from, (from += size));
      Object.assign(bar.style, { background: colour, minWidth: 0 });
      bar.title = `${part}: ${figure(size)}`;
    }
    if (hasTargets) mark(track, "rule", axis, 1);
    return figure(overTarget(cluster, cluster.mse));
  });
  legend("parts-legend", data.parts);
}

function spreadChart(key, title) {
  if (!data.clusters.some((cluster) => cluster[key])) return;
  const axis = scale(0, 1.05 * largest(data.clusters.map((cluster) => cluster[key]?.at(-1))));
  chart(key, [title], [axis], data.clusters, (cluster, [track]) => {
    if (!cluster[key]) return "not served";
    const [p5, p25, median, p75, p95, worst] = cluster[key];
    mark(track, "whisker", axis, p5, p95);
    mark(track, "bar light", axis, p25, p75);
    mark(track, "bar", axis, median).style.width = "3px";
    mark(track, "dot", axis, worst);
    return `≤ ${figure(worst)} s`;
  });
}

function energyChart() {
  const axis = scale(0, 1.05 * largest(data.clusters.map(({ energy }) => energy.budget_j ?? energy.max_j)));
  chart("energy", ["Transmit energy in a lap (J), beside the budget"], [axis], data.clusters, ({ energy }, [track]) => {
    mark(track, "bar light", axis, 0, energy.max_j);
    mark(track, "bar", axis, 0, energy.mean_j);
    if (energy.budget_j) mark(track, "rule", axis, energy.budget_j);
    return `${figure(energy.max_j)} J`;
  });
}

function gapChart() {
  if (data.tasks == null) return void (byId("gap-note").textContent = "Every cluster states the tasks that it needs.");
  const counts = [["this plan", data.tasks], ["proved bound", data.bound], ["a plain plan", data.plain]]
    .filter(([, tasks]) => tasks != null)
    .map(([name, tasks]) => ({ name, tasks }));
  const axis = scale(0, Math.max(5, 1.05 * largest(counts.map(({ tasks }) => tasks))));
  chart("gap", ["Tasks for each cluster"], [axis], counts, ({ tasks }, [track], index) => {
    mark(track, index ? "bar light" : "bar", axis, 0, tasks);
    return String(tasks);
  });
  const gap = data.bound - data.tasks;
  byId("gap-note").textContent =
    data.bound == null ? "This plan carries no bound."
    : gap < 0 ? "The plan has more tasks than its bound allows, so one of the two is wrong."
    : gap === 0 ? "The plan reaches its bound: no plan of this scheme gives every cluster more."
    : `No plan of this scheme can add more than ${gap} for every cluster. The best plan may well lie below the bound.`;
}

// The schedule, and each cluster's MSE beside it. Returns the functions that show a lap and a slot.

function scheduleChart(seek) {
  const time = scale(0, slotCount * data.slot_s, 4);
  const ends = data.clusters.flatMap((c) => (c.mse_ci95 ?? [c.mse]).map((mse) => overTarget(c, mse) ?? (hasTargets ? 1 : 0)));
  const [low, high] = hasTargets ? [-largest([-0.96, ...ends.map((end) => -end)]), largest([1.04, ...ends])] : [0, largest(ends)];
  const ratio = scale(Math.max(0, low - 0.1 * (high - low)), high + 0.1 * (high - low), 3);
  const [strips, cursors] = [[], []];
  const titles = ["Schedule (s)", hasTargets ? "MSE over target" : "MSE"];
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
  legend("states", data.states);

  function showLap(lap) {
    const linksOf = groupBy(lap.links ?? data.links, ([, , cluster]) => cluster);
    const queuesOf = groupBy(lap.queues, ([, cluster]) => cluster);
    const longest = largest([1, ...lap.queues.map(([, , count]) => count)]);
    strips.forEach((svg, index) => {
      svg.replaceChildren();
      const steps = (queuesOf.get(index) ?? []).map(([slot, , count]) => `H${slot}V${1 - count / longest}`);
      if (steps.length) draw(svg, "path", { class: "queue", d: `M0 1${steps.join("")}H${slotCount}V1z` });
      for (const [state, links] of groupBy(linksOf.get(index) ?? [], ([, , , state]) => state)) {
        draw(svg, "path", { fill: data.states[state][1], d: links.map(([slot]) => `M${slot} 0h1v1h-1z`).join("") });
      }
    });
  }

  function showSlot(slot, links) {
    rows.forEach((row, index) => row.classList.toggle("active", links.some(([, , cluster]) => cluster === index)));
    for (const cursor of cursors) cursor.style.left = `${(100 * (slot + 0.5)) / slotCount}%`;
  }

  return { showLap, showSlot };
}

// The map, drawn in pixels. Returns the function that shows an instant, which is in slots and may be fractional.

function missionMap(lap) {
  const [ground, air] = [byId("ground"), byId("air")];
  const flown = lap.flown ?? data.positions;
  const devices = data.clusters.flatMap((cluster) => cluster.devices);
  const points = [devices, data.positions.flat(), flown.flat(), data.jammers, data.ends ?? []].flat();
  const [[west, east], [south, north]] = [0, 1].map((axis) => [
    -largest(points.map((point) => -point[axis])),
    largest(points.map((point) => point[axis])),
  ]);
  const { width, height } = byId("map").getBoundingClientRect();
  const zoom = Math.max(1e-9, Math.min((width - 56) / Math.max(east - west, 20), (height - 72) / Math.max(north - south, 20)));
  const pixel = ([x, y]) => [width / 2 + (x - (west + east) / 2) * zoom, height / 2 - (y - (south + north) / 2) * zoom];
  const at = (point) => pixel(point).map((value) => value.toFixed(1)).join(" ");

  ground.replaceChildren();
  air.replaceChildren();
  ground.classList.toggle("crowded", devices.length > 600);
  if (data.site) {
    const [[left, bottom], [right, top]] = data.site.area.map(pixel);
    const frame = { x: left, y: top, width: right - left, height: bottom - top, preserveAspectRatio: "none" };
    draw(ground, "image", { href: data.site.picture, ...frame });
    draw(ground, "text", { x: width / 2, y: 14 }, data.site.legend);
  }
  for (const { name, outline } of data.zones) {
    draw(draw(ground, "polygon", { class: "zone", points: outline.map(at).join(" ") }), "title", {}, name);
  }
  for (const uav of uavs) {
    const lastStep = data.ends ? `L${at(data.ends[uav])}` : "z";
    draw(ground, "path", { class: "route", d: `M${data.positions.map((p) => at(p[uav])).join("L")}${lastStep}` });
    for (const [word, place] of data.ends ? [["start", data.positions[0][uav]], ["end", data.ends[uav]]] : []) {
      const [x, y] = pixel(place);
      draw(ground, "rect", { class: "scale", x: x - 4, y: y - 4, width: 8, height: 8 });
      draw(ground, "text", { x, y: y + 24 }, word);
    }
  }
  draw(ground, "path", { class: "devices", d: devices.map((device) => `M${at(device)}h0`).join("") });
  const badges = [];
  for (const { name, devices: own } of data.clusters) {
    const places = own.map(pixel);
    const x = places.reduce((sum, place) => sum + place[0], 0) / places.length;
    const y = -largest(places.map((place) => -place[1])) - 7;
    draw(ground, "text", { x, y }, name.length > 24 ? `${name.slice(0, 23)}…` : name);
    badges.push(draw(air, "text", { class: "waiting", x, y: largest(places.map((place) => place[1])) + 16 }));
  }
  for (const [x, y] of data.jammers.map(pixel)) {
    draw(ground, "polygon", { fill: "#d55e00", points: `${x},${y - 7} ${x + 7},${y + 6} ${x - 7},${y + 6}` });
    draw(ground, "text", { x, y: y + 19 }, "jammer");
  }
  if (lap.flown) {
    for (const uav of uavs) draw(ground, "path", { class: "flown", d: `M${flown.map((p) => at(p[uav])).join("L")}` });
  }
  const metres = roundStep(50 / zoom);
  draw(ground, "path", { class: "scale", d: `M12 ${height - 12}v4h${metres * zoom}v-4` });
  draw(ground, "text", { x: 12 + (metres * zoom) / 2, y: height - 14 }, `${metres} m`);

  const [trails, beams] = ["trail", "beams"].map((name) => uavs.map(() => draw(air, "path", { class: name })));
  const crosses = draw(air, "path", { class: "crosses" });
  const crafts = uavs.map((uav) => {
    const craft = draw(air, "g", { class: "uav" });
    draw(craft, "circle", { class: "halo", r: 14 });
    draw(craft, "circle", { r: 9 });
    draw(craft, "text", { y: 4 }, String(uav));
    return craft;
  });
  const trailSlots = Math.min(120, Math.ceil(slotCount / 6));

  return (instant, links, faults) => {
    const slot = Math.floor(instant);
    const silent = [];
    for (const uav of uavs) {
      const [from, to] = [flown[slot][uav], (flown[slot + 1] ?? data.ends ?? flown[slot])[uav]];
      const here = from.map((value, axis) => value + (instant - slot) * (to[axis] - value));
      const behind = flown.slice(Math.max(0, slot - trailSlots), slot + 1).map((places) => at(places[uav]));
      const own = Object.fromEntries(faults.filter((fault) => fault[1] === uav).map((fault) => fault.slice(2)));
      const link = links.find((candidate) => candidate[1] === uav);
      const senders = link ? data.clusters[link[2]].devices : [];
      const mute = new Set(own.silent);
      silent.push(...senders.filter((_, device) => mute.has(device)));
      trails[uav].setAttribute("d", `M${[...behind, at(here)].join("L")}`);
      beams[uav].setAttribute("d", senders.map((d, device) => (mute.has(device) ? "" : `M${at(here)}L${at(d)}`)).join(""));
      beams[uav].setAttribute("stroke", link ? data.states[link[3]][1] : "none");
      beams[uav].setAttribute("stroke-dasharray", "down" in own ? "2 5" : "none");
      crafts[uav].setAttribute("transform", `translate(${at(here)})`);
      crafts[uav].classList.toggle("down", "down" in own);
      crafts[uav].classList.toggle("troubled", ["down", "close", "noise", "breach"].some((kind) => kind in own));
      Object.assign(crafts[uav].dataset, { x: here[0], y: here[1] });
    }
    const waiting = new Map(lap.queues.filter(([from]) => from <= slot).map((change) => change.slice(1)));
    badges.forEach((badge, cluster) => (badge.textContent = waiting.get(cluster) ? `${waiting.get(cluster)} waiting` : ""));
    crosses.setAttribute("d", silent.map((device) => `M${at(device)}m-4 -4l8 8m0 -8l-8 8`).join(""));
  };
}

const FAULT_WORDS = {
  down: () => "down",
  noise: (decibels) => `noise up ${decibels} dB`,
  close: (metres) => `only ${metres} m from another`,
  silent: (devices) => `${devices.length} silent`,
  breach: (zone) => `in ${data.zone_names[zone]}`,
  refused: (reason) => `an order refused (${reason})`,
};

function describe(uav, links, faults) {
  const [, , cluster, state, ratio] = links.find((link) => link[1] === uav) ?? [];
  const measured = ratio == null ? "" : `, MSE ${figure(ratio)} × target`;
  const task = cluster === undefined ? "no task" : `${data.clusters[cluster].name}${measured} (${data.states[state][0]})`;
  const troubles = faults.filter((fault) => fault[1] === uav).map(([, , kind, detail]) => FAULT_WORDS[kind](detail));
  return [`UAV ${uav}: ${task}`, ...troubles].join("; ");
}

function player() {
  const [play, scrubber] = [byId("play"), byId("scrubber")];
  const lines = uavs.map(() => add(byId("now"), "li"));
  const schedule = scheduleChart(seek);
  let [instant, frame, shownSlot] = [0, null, null];
  let showMap, linksIn, faultsIn;

  function show() {
    const slot = Math.floor(instant);
    const [links, faults] = [linksIn.get(slot) ?? [], faultsIn.get(slot) ?? []];
    showMap(instant, links, faults);
    if (slot === shownSlot) return;
    shownSlot = scrubber.value = slot;
    schedule.showSlot(slot, links);
    byId("clock").textContent = `${Number((slot * data.slot_s).toFixed(6))} s, slot ${slot}`;
    scrubber.setAttribute("aria-valuetext", byId("clock").textContent);
    lines.forEach((line, uav) => (line.title = line.textContent = describe(uav, links, faults)));
  }

  function seek(slot) {
    instant = Math.max(0, Math.min(slotCount - 1, slot));
    show();
  }

  function advance(before) {
    frame = requestAnimationFrame((now) => {
      instant = (instant + ((Math.min(now - (before ?? now), 250) / 1000) * byId("speed").value) / data.slot_s) % slotCount;
      show();
      advance(now);
    });
  }

  function toggle() {
    play.textContent = frame === null ? "Pause" : "Play";
    if (frame === null) return advance();
    cancelAnimationFrame(frame);
    frame = null;
    seek(Math.floor(instant));
  }

  function layOut() {
    const lap = data.laps[byId("lap").selectedIndex];
    [showMap, faultsIn, shownSlot] = [missionMap(lap), groupBy(lap.faults, ([slot]) => slot), null];
    linksIn = groupBy(lap.links ?? data.links, ([slot]) => slot);
    schedule.showLap(lap);
    show();
  }

  for (const { lap } of data.laps) add(byId("lap"), "option", "", String(lap));
  byId("lap-choice").hidden = data.laps.length < 2;
  scrubber.max = slotCount - 1;
  play.addEventListener("click", toggle);
  scrubber.addEventListener("input", () => seek(Number(scrubber.value)));
  byId("lap").addEventListener("change", layOut);
  document.addEventListener("keydown", (event) => {
    const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (event.altKey || event.ctrlKey || event.metaKey) return;
    if (event.key === " " && [document.body, scrubber].includes(event.target)) toggle();
    else if (step && [document.body, play].includes(event.target)) seek(Math.floor(instant) + step);
    else return;
    event.preventDefault();
  });
  layOut();
  new ResizeObserver(layOut).observe(byId("map"));
}

player();
partsChart();
spreadChart("access", "Access delay from a random instant, in the first trial (s)");
spreadChart("waits", "Wait of a request, over all trials (s)");
energyChart();
gapChart();
