import os
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from aircomp.reports import render_report
from aircomp.simulator import Order, Policy, simulate
from helpers import AWKWARD_NAMES, foreign_plan, hovering_plan, scenario_of, small_plan, world

FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="module")
def browser():
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        (pytest.fail if os.environ.get("AIRCOMP_NEEDS_BROWSER") else pytest.skip)("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=FLAGS)


@pytest.fixture
def show(browser):
    """Opens a run's page; and at the end, there must have been no complaint and no request."""
    page, trouble = browser.new_page(), []
    page.on("console", lambda message: trouble.append(message.text))
    page.on("pageerror", trouble.append)
    page.on("request", lambda request: request.url.endswith("/report.html") or trouble.append(request.url))

    def open_page(made, conditions=None, **sampling):
        result = simulate(made, conditions, **{"trials": 300} | sampling)
        Path("report.html").write_bytes(render_report(made, result, conditions, figures=())["report.html"])
        page.goto(Path("report.html").absolute().as_uri())
        return page

    yield open_page
    page.close()
    assert trouble == []


def on_screen(page):
    boxes = [circle.bounding_box() for circle in page.locator(".uav circle:not(.halo)").all()]
    return np.array([(box["x"] + box["width"] / 2, -box["y"] - box["height"] / 2) for box in boxes])


def test_scrubbing_shows_the_uavs_where_the_plan_puts_them(show):
    made, slots, seen = foreign_plan(), [0, 37, 90, 159], []
    page = show(made)
    assert Path("report.html").stat().st_size < 500_000
    page.locator("#scrubber").scroll_into_view_if_needed()
    for slot in slots:
        page.locator("#scrubber").fill(str(slot))
        seen.append(on_screen(page))
        served = {f"C{link.cluster + 1}" for link in made.links if link.slot == slot}
        assert set(page.locator("#schedule .active .name").all_inner_texts()) == served
        assert page.inner_text("#clock") == f"{slot / 2:g} s, slot {slot}"
    pixels, metres = (points - points.mean(axis=0) for points in (np.vstack(seen), np.vstack(made.positions_m[slots])))
    assert pixels == pytest.approx(metres * np.linalg.norm(pixels) / np.linalg.norm(metres), abs=0.5)


def test_it_plays_pauses_and_steps_by_keyboard(show):
    page = show(foreign_plan())
    page.keyboard.press("ArrowRight")
    assert page.input_value("#scrubber") == "1"
    page.keyboard.press("Space")
    page.locator("#clock", has_text="slot 1").wait_for(state="attached")
    while int(page.input_value("#scrubber")) < 5:
        page.wait_for_timeout(50)
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    paused = page.input_value("#scrubber")
    page.wait_for_timeout(300)
    assert (page.inner_text("#play"), page.input_value("#scrubber")) == ("Play", paused)


def test_faults_of_a_later_lap_are_shown(show):
    events = [{"kind": "uav_down", "uav": 1, "start_s": 45, "end_s": 50}]
    conditions = world(events=events, traffic={"arrivals": "poisson", "interval_s": 9})
    page = show(small_plan(2), conditions, trials=20, laps=3)
    assert page.inner_text("#verdict") == "The plan fails under timed events."
    assert "Tasks are lost" in page.inner_text("#findings")
    page.locator("#scrubber").fill("6")
    assert page.locator(".uav.down").count() == 0
    page.select_option("#lap", "1")
    assert page.locator(".uav.down").text_content() == "1"
    assert page.locator("#waits .dot").count() == 3


def test_names_stay_text_and_a_phone_needs_no_sideways_scrolling(show):
    page = show(replace(small_plan(), scenario=scenario_of(names=AWKWARD_NAMES, name="</title><b>$name")))
    assert page.locator("#schedule .name").all_inner_texts() == AWKWARD_NAMES
    assert (page.locator("b").count(), page.inner_text("h1")) == (0, "</title><b>$name")
    page.set_viewport_size({"width": 340, "height": 700})
    assert page.evaluate("() => document.documentElement.scrollWidth") <= 340


def test_a_plan_without_links_still_has_a_page(show):
    assert "never served" in show(hovering_plan([], 1)).inner_text("#findings")


def test_under_a_policy_the_page_plays_the_real_flight_and_its_queues(show):
    requests = [{"time_s": 2.5, "cluster": "C3"}] * 4
    conditions = world(traffic={"arrivals": "recorded", "requests": requests})

    class Late(Policy):
        def decide(self, seen):
            return Order([0, 200], "C3" if seen.time_s in (20, 21) else None)

    page = show(small_plan(), conditions, trials=1, policy=Late())
    for slot, waiting, task in ((2, "", "no task"), (3, "4 waiting", "no task"), (21, "3 waiting", "C3, MSE 1 ")):
        page.locator("#scrubber").fill(str(slot))
        assert page.locator(".waiting").all_text_contents() == ["", "", waiting]
        assert task in page.locator("#now").inner_text()
    assert page.locator(".uav").get_attribute("data-y") == "200"


def test_zones_are_drawn_with_their_names_as_text(show):
    page = show(hovering_plan([0], 4, no_fly=[{"name": AWKWARD_NAMES[0], "center_m": [5, 0], "radius_m": 9}]))
    assert page.locator(".zone title").text_content() == AWKWARD_NAMES[0]
    assert f"in the no-fly zone {AWKWARD_NAMES[0]}" in page.locator("#now").inner_text()


def test_a_site_lies_under_the_map(show):
    page = show(hovering_plan([0], 4, radio__uav_antenna=[[0, 0], [90, 3]]))
    box, (uav,) = page.locator("#ground image").bounding_box(), on_screen(page)
    assert (box["x"] + box["width"] / 2, -box["y"] - box["height"] / 2) == pytest.approx(uav, abs=1)
