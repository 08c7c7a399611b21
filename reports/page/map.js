// The map, drawn in pixels. Whatever draws a mark also enters it in the key, so the key holds what is drawn and no more.

const LETTER_PIXELS = 7;
const LETTERS_A_LINE = 20;
const LOBE_CELL_PIXELS = 4;
const SITE_LOOKS = {
  heights: ["darker", patch({ fill: "#999" })],
  tint: ["green", patch({ fill: "#afdbc0" })],
  stripes: ["striped", ["path", { d: "M-8 6L0 -6M0 6L8 -6", stroke: "#999" }]],
};
const beamsIn = groupBy(data.beams, ([slot, uav]) => `${slot} ${uav}`);
const pathsOf = (lap) => lap.flown ?? data.positions;

// One view holds every lap, so that the map stands still as the laps go by.
function viewOf({ width, height }) {
  const paths = [...(data.by_policy ? [] : [data.positions]), ...data.laps.filter((lap) => lap.flown || !lap.lap).map(pathsOf)];
  const points = [...data.clusters.flatMap((cluster) => cluster.devices), ...paths.flat(2), ...data.jammers, ...(data.ends ?? [])];
  const [[west, east], [south, north]] = [0, 1].map((axis) => [
    -largest(points.map((point) => -point[axis])),
    largest(points.map((point) => point[axis])),
  ]);
  const zoom = Math.max(1e-9, Math.min((width - 64) / Math.max(east - west, 20), (height - 84) / Math.max(north - south, 20)));
  const pixel = ([x, y]) => [width / 2 + (x - (west + east) / 2) * zoom, height / 2 - (y - (south + north) / 2) * zoom];
  const at = (point) => pixel(point).map((value) => value.toFixed(1)).join(" ");
  return { width, height, zoom, pixel, at, key: new Map(), labels: [] };
}

// Writes words that end on the line at y, wrapped and moved so that none is cut off.
function label(view, x, y, words, attributes = {}) {
  const lines = words.match(new RegExp(`.{1,${LETTERS_A_LINE}}(\\s|$)|.{1,${LETTERS_A_LINE}}`, "gu")) ?? [];
  const half = (LETTER_PIXELS * largest(lines.map((line) => line.length))) / 2 + 2;
  const middle = Math.min(Math.max(x, half), view.width - half);
  const top = Math.max(y - 13 * (lines.length - 1), 13);
  lines.forEach((line, index) => {
    draw(byId("ground"), "text", { x: middle, y: top + 13 * index, ...attributes }, line);
    view.labels.push([middle, top + 13 * index, half]);
  });
}

function drawSite(view) {
  const { pixel, at, key } = view;
  const ground = byId("ground");
  if (data.site) {
    const [[left, bottom], [right, top]] = data.site.area.map(pixel);
    draw(ground, "image", { href: data.site.picture, x: left, y: top, width: right - left, height: bottom - top, preserveAspectRatio: "none" });
    for (const [kind, meaning] of data.site.key) key.set(`${SITE_LOOKS[kind][0]}: ${meaning}`, [SITE_LOOKS[kind][1]]);
  }
  if (data.towers.length) {
    draw(ground, "path", { class: "tower", d: data.towers.map((ring) => `M${ring.map(at).join("L")}z`).join("") });
    key.set("a building too tall to fly over", [patch({ class: "tower" })]);
  }
  for (const { name, outline } of data.zones) {
    draw(draw(ground, "polygon", { class: "zone", points: outline.map(at).join(" ") }), "title", {}, name);
    key.set(data.zones.length === 1 ? `the no-fly zone ${name}` : "a no-fly zone", [patch({ class: "barred" })]);
  }
  for (const [x, y] of data.jammers.map(pixel)) {
    draw(ground, "polygon", { class: "jammer", points: `${x},${y - 7} ${x + 7},${y + 6} ${x - 7},${y + 6}` });
    key.set("a jammer", [["polygon", { class: "jammer", points: "0,-7 7,6 -7,6" }]]);
  }
  const metres = roundStep(50 / view.zoom);
  draw(ground, "path", { class: "scale", d: `M12 ${view.height - 12}v4h${metres * view.zoom}v-4` });
  label(view, 12 + (metres * view.zoom) / 2, view.height - 14, `${metres} m`);
}

function drawPaths(view, lap) {
  const { at, key } = view;
  const line = (places, uav) => `M${places.map((place) => at(place[uav])).join("L")}`;
  for (const uav of uavs) {
    if (!data.by_policy) {
      const look = { class: lap.flown ? "route beside" : "route" };
      draw(byId("ground"), "path", { ...look, d: line(data.positions, uav) + (data.ends ? `L${at(data.ends[uav])}` : "z") });
      key.set("the planned path", [stroke(look)]);
    }
    if (data.by_policy || lap.flown) {
      draw(byId("ground"), "path", { class: "flown", d: line(pathsOf(lap), uav) });
      key.set("the path flown in this lap", [stroke({ class: "flown" })]);
    }
    for (const [word, place] of data.ends ? [["start", data.positions[0][uav]], ["end", data.ends[uav]]] : []) {
      const [x, y] = view.pixel(place);
      draw(byId("ground"), "rect", { class: "terminal", x: x - 4, y: y - 4, width: 8, height: 8 });
      label(view, x, y + 24, word);
      key.set("start and end", [patch({ class: "terminal", x: -4, y: -4, width: 8, height: 8 })]);
    }
  }
}

// Marks round times along the paths, wherever there is room for their labels.
function drawTimes(view, lap) {
  for (const seconds of scale(0, (slotCount - 1) * data.slot_s, 10).ticks) {
    for (const [x, y] of pathsOf(lap)[Math.min(Math.round(seconds / data.slot_s), slotCount - 1)].map(view.pixel)) {
      if (view.labels.some(([left, top, half]) => Math.abs(left - x) < half + 20 && Math.abs(top - y - 15) < 16)) continue;
      draw(byId("ground"), "circle", { class: "time", cx: x, cy: y, r: 3 });
      label(view, x, y + 15, `${figure(seconds)} s`, { class: "time-label" });
      view.key.set("where a UAV is at that time", [["circle", { class: "time", r: 3 }]]);
    }
  }
}

// Returns the function that shows how many requests wait at each cluster.
function drawClusters(view) {
  const devices = data.clusters.flatMap((cluster) => cluster.devices);
  byId("ground").classList.toggle("crowded", devices.length > 600);
  draw(byId("ground"), "path", { class: "devices", d: devices.map((device) => `M${view.at(device)}h0`).join("") });
  view.key.set("a device", [stroke({ class: "devices", d: "M0 0h0" })]);
  if (data.limiting) {
    const [cx, cy] = view.pixel(data.limiting);
    draw(byId("ground"), "circle", { class: "limiting", cx, cy, r: 7 });
    view.key.set("the hidden device that limits the tasks", [["circle", { class: "limiting", r: 6 }]]);
  }
  const longest = longestQueue();
  if (longest) view.key.set("requests that are waiting: the more, the larger", [["circle", { class: "pile", r: 7 }]]);
  const piles = data.clusters.map(({ name, devices: own }) => {
    const places = own.map(view.pixel);
    const [cx, cy] = [0, 1].map((axis) => places.reduce((sum, place) => sum + place[axis], 0) / places.length);
    label(view, cx, -largest(places.map((place) => -place[1])) - 8, name);
    const below = { x: Math.min(Math.max(cx, 44), view.width - 44), y: largest(places.map((place) => place[1])) + 17 };
    return [draw(byId("air"), "circle", { class: "pile", cx, cy, r: 0 }), draw(byId("air"), "text", { class: "waiting", ...below })];
  });
  return (waiting) =>
    piles.forEach(([pile, badge], cluster) => {
      const count = waiting.get(cluster) ?? 0;
      const radius = count && 14 + 22 * Math.sqrt(count / Math.max(longest, 6));
      // A pile appears at once and shrinks slowly, so that a request which waits for a moment is seen too.
      if (radius !== Number(pile.getAttribute("r"))) pile.classList.toggle("growing", radius > pile.getAttribute("r"));
      pile.setAttribute("r", radius);
      badge.textContent = count ? `${count} waiting` : "";
    });
}

// Returns the path of the ground on which an array's beam has at least half its greatest gain.
function lobeOf(view, place, weights) {
  const [[x, y], [elementsEast], size] = [view.pixel(place), data.array, LOBE_CELL_PIXELS];
  const cells = [];
  for (let top = 0; top < view.height; top += size) {
    for (let left = 0; left < view.width; left += size) {
      const [east, north] = [(left + size / 2 - x) / view.zoom, (y - top - size / 2) / view.zoom];
      const perMetre = Math.PI / Math.hypot(east, north, data.altitude_m);
      let [real, imaginary] = [0, 0];
      weights.forEach(([a, b], element) => {
        const phase = perMetre * (east * (element % elementsEast) + north * Math.floor(element / elementsEast));
        const [cosine, sine] = [Math.cos(phase), Math.sin(phase)];
        real += a * cosine + b * sine;
        imaginary += a * sine - b * cosine;
      });
      cells.push([left, top, real ** 2 + imaginary ** 2]);
    }
  }
  const half = largest(cells.map((cell) => cell[2])) / 2;
  return cells.map(([left, top, gain]) => (gain < half ? "" : `M${left} ${top}h${size}v${size}h-${size}z`)).join("");
}

// Returns the function that shows an instant, which is in slots and may be fractional.
function missionMap(lap) {
  const [air, flown, view] = [byId("air"), pathsOf(lap), viewOf(byId("map").getBoundingClientRect())];
  const { at, key } = view;
  for (const svg of [byId("ground"), air]) {
    svg.replaceChildren();
    svg.setAttribute("viewBox", `0 0 ${view.width} ${view.height}`); // On paper it is then scaled, and never cropped.
  }
  drawSite(view);
  drawPaths(view, lap);
  const showQueues = drawClusters(view);
  drawTimes(view, lap);
  const [lobes, trails, rays] = ["lobe", "trail", "beams"].map((name) => uavs.map(() => draw(air, "path", { class: name })));
  const crosses = draw(air, "path", { class: "crosses" });
  const crafts = uavs.map((uav) => {
    const craft = draw(air, "g", { class: "uav" });
    draw(craft, "circle", { class: "halo", r: 14 });
    draw(craft, "circle", { class: "body", r: 9 });
    draw(craft, "text", { y: 4 }, String(uav));
    return craft;
  });
  const TROUBLES = ["down", "close", "noise", "breach"];
  const happens = (...kinds) => lap.faults.some((fault) => kinds.includes(fault[2]));
  const firstLink = (lap.links ?? data.links)[0];
  key.set("a UAV, with its trail", [stroke({ class: "trail" }), ["circle", { class: "body", cx: 5, r: 6 }]]);
  if (firstLink) key.set("a task, in its colour on the schedule", [stroke({ d: "M9 -6L-9 0M9 -6L-3 7", stroke: data.states[firstLink[3]][1] })]);
  if (data.beams.length) key.set("where the antenna array listens best", [patch({ class: "lobe" })]);
  if (happens("silent")) key.set("a silent device", [stroke({ class: "crosses", d: "M-4 -4l8 8m0 -8l-8 8" })]);
  if (happens(...TROUBLES)) key.set("a UAV in trouble, as told above", [["circle", { class: "halo troubled", r: 7 }]]);
  legend("map-key", [...key].map(([words, shapes]) => [words, ...shapes]));
  const trailSlots = Math.min(120, Math.ceil(slotCount / 12));
  let lobesSlot = null;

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
      const [[, , weights]] = beamsIn.get(`${slot} ${uav}`) ?? [[]];
      silent.push(...senders.filter((_, device) => mute.has(device)));
      if (slot !== lobesSlot) lobes[uav].setAttribute("d", weights ? lobeOf(view, from, weights) : "");
      trails[uav].setAttribute("d", `M${[...behind, at(here)].join("L")}`);
      rays[uav].setAttribute("d", senders.map((d, device) => (mute.has(device) ? "" : `M${at(here)}L${at(d)}`)).join(""));
      rays[uav].setAttribute("stroke", link ? data.states[link[3]][1] : "none");
      rays[uav].setAttribute("stroke-dasharray", "down" in own ? "2 5" : "none");
      crafts[uav].setAttribute("transform", `translate(${at(here)})`);
      crafts[uav].classList.toggle("down", "down" in own);
      crafts[uav].classList.toggle("troubled", TROUBLES.some((kind) => kind in own));
      Object.assign(crafts[uav].dataset, { x: here[0], y: here[1] });
    }
    lobesSlot = slot;
    showQueues(new Map(lap.queues.filter(([from]) => from <= slot).map((change) => change.slice(1))));
    crosses.setAttribute("d", silent.map((device) => `M${at(device)}m-4 -4l8 8m0 -8l-8 8`).join(""));
  };
}
