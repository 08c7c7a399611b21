// The player, which keeps the map, the schedule and the controls at one instant.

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
    const lapWords = data.lap_count > 1 ? ` of lap ${byId("lap").selectedOptions[0].text}` : "";
    byId("printed-time").textContent = `The mission at ${byId("clock").textContent}${lapWords}:`;
    lines.forEach((line, uav) => (line.textContent = describe(uav, links, faults)));
  }

  function seek(slot) {
    instant = Math.max(0, Math.min(slotCount - 1, slot));
    show();
  }

  function advance(before) {
    frame = requestAnimationFrame((now) => {
      instant += ((Math.min(now - (before ?? now), 250) / 1000) * byId("speed").value) / data.slot_s;
      if (instant >= slotCount) {
        instant %= slotCount;
        byId("lap").selectedIndex = (byId("lap").selectedIndex + 1) % data.laps.length;
        layOut();
      }
      show();
      advance(now);
    });
  }

  function toggle() {
    play.textContent = frame === null ? "Pause" : "Play";
    byId("map").classList.toggle("playing", frame === null);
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

  for (const { lap } of data.laps) add(byId("lap"), "option", "", `${lap + 1} of ${data.lap_count}`).value = lap;
  byId("lap-choice").hidden = data.laps.length < 2;
  scrubber.max = slotCount - 1;
  play.addEventListener("click", toggle);
  scrubber.addEventListener("input", () => seek(Number(scrubber.value)));
  byId("lap").addEventListener("change", layOut);
  document.addEventListener("keydown", (event) => {
    const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    const { top, bottom } = byId("map").getBoundingClientRect();
    const isInView = Math.min(bottom, innerHeight) - Math.max(top, 0) > (bottom - top) / 4;
    if (event.altKey || event.ctrlKey || event.metaKey || (event.target === document.body && !isInView)) return;
    if (event.key === " " && [document.body, scrubber].includes(event.target)) toggle();
    else if (step && [document.body, play].includes(event.target)) seek(Math.floor(instant) + step);
    else return;
    event.preventDefault();
  });
  // After Back, a browser may put the controls as they were. The picture then follows them.
  addEventListener("pageshow", () => {
    instant = Number(scrubber.value);
    layOut();
  });
  layOut();
  new ResizeObserver(layOut).observe(byId("map"));
}

player();
