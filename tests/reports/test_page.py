import os
import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from aircomp.models.plans.plan import Search
from aircomp.planner import plan
from aircomp.reports import render_report
from aircomp.scenarios import save_plan
from aircomp.simulator import Order, Policy, simulate
from helpers import AWKWARD_NAMES, WALL, aircomp, foreign_plan, hovering_plan, scenario_of, small_plan, world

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
    page.on("request", lambda request: request.url.endswith(".html") or trouble.append(request.url))

    def open_page(made, conditions=None, width=1280, **sampling):
        page.set_viewport_size({"width": width, "height": 800})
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
    events = [{"kind": "uav_down", "uav": 1, "start_s": 45, "end_s": 70}]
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


def test_the_head_is_the_terminals_answer_and_shares_the_first_screen_with_play(show):
    page = show(small_plan())
    save_plan(small_plan(), "plan.json")
    options = "--conditions", "rural", "--trials", 200, "--figures", "none"
    verdict, reason, step = aircomp("simulate", "plan.json", "-o", "run", *options, status=1).stdout.splitlines()[:3]
    page.goto(Path("run/report.html").absolute().as_uri())
    step = step.replace(": aircomp", " (then open the page that it names): aircomp")
    assert [page.inner_text(f"#{part}") for part in ("verdict", "reason", "next")] == [verdict, reason, step]
    assert "fails under the conditions rural" in page.title() and page.locator("#play").bounding_box()["y"] < 600
    page.set_viewport_size({"width": 1280, "height": 720})
    assert all((box := page.locator(part).bounding_box())["y"] + box["height"] <= 720 for part in ("#now", "#map"))
    findings = page.locator("#findings li").all_inner_texts()
    assert len(findings) <= 6 and not re.search(r"C\d", " ".join(findings))


def key_of(page):
    return page.inner_text("#map-key")


def test_the_key_holds_what_is_drawn_and_no_more(show):
    assert not re.search("no-fly|roofs|beam|flown|hidden|waiting|silent", key_of(show(small_plan())))
    page = show(plan(scenario_of(no_fly=[WALL])), world(flight__position_error_m=2))
    assert all(words in key_of(page) for words in ("the no-fly zone wall", "the planned path", "the path flown"))
    assert "100 m above the ground, and must go round 1 no-fly zone" in page.inner_text(".player")
    assert "undecided: too few trials to tell" in page.inner_text("#states") and "lost" not in page.inner_text(
        "#states"
    )


def test_a_limiting_device_is_ringed_and_named(show):
    search = Search(method="fast", scheme="joint", hidden_device="device 2 of C1, at (0, 0) m")
    page = show(replace(hovering_plan([0], 4), search=search))
    ring, (uav,) = page.locator("#ground .limiting").bounding_box(), on_screen(page)
    assert (ring["x"] + ring["width"] / 2, -ring["y"] - ring["height"] / 2) == pytest.approx(uav, abs=1)
    assert "hidden device" in key_of(page) and "device 2 of C1" in page.inner_text("#findings")


def test_an_arrays_beam_covers_the_cluster_that_it_serves(show):
    made = plan(scenario_of(fleet__array=[4, 4], fleet__max_speed_mps=0, clusters__power_budget_w=0.5))
    page = show(made, trials=2)
    covers = """cluster => {
        const [x, y] = viewOf(byId("map").getBoundingClientRect()).pixel(data.clusters[cluster].devices[0]);
        return document.querySelector("#air .lobe").isPointInFill(new DOMPoint(x, y));
    }"""
    for link in {link.cluster: link for link in made.links}.values():
        page.locator("#scrubber").fill(str(link.slot))
        assert [page.evaluate(covers, cluster) for cluster in range(3)] == [c == link.cluster for c in range(3)]


def long_queue(show, **options):
    conditions = world(traffic={"arrivals": "poisson", "interval_s": 0.5})
    return show(small_plan(), conditions, trials=2, laps=3, policy="on-demand", **options)


def test_under_a_policy_the_page_is_about_what_was_flown_and_plays_on_through_the_laps(show):
    page = long_queue(show)
    assert "mean wait of a request" in page.inner_text("#figures") and page.locator("#queues .queue").count() == 9
    assert not re.search("bound|planned path|By the plan", page.inner_text("main"))
    page.locator("#scrubber").fill("39")
    assert page.locator("#air .pile").first.bounding_box()["width"] > 28
    page.click("#play")
    while page.input_value("#lap") == "0":
        page.wait_for_timeout(20)


def test_a_cluster_that_delivers_nothing_does_not_look_healthy(show):
    page = show(hovering_plan([0, 2], 4, clusters__mse_target=0.0135), world(channel__rician_k_db=3), trials=2000)
    assert "none on target" in page.inner_text("#delivery")
    assert page.locator(".table", has_text="age of the newest").locator("td").all_inner_texts()[-2:] == ["over 4"] * 2


def test_after_back_the_controls_and_the_picture_agree(show):
    page = long_queue(show)
    page.select_option("#lap", "2")
    page.locator("#scrubber").fill("35")
    Path("other.html").write_text("<p>Elsewhere")
    page.goto(Path("other.html").absolute().as_uri())
    page.go_back()
    page.wait_for_timeout(200)
    lap, slot = int(page.input_value("#lap")), int(page.input_value("#scrubber"))
    assert page.inner_text("#clock").endswith(f"slot {slot}")
    assert float(page.get_attribute(".uav", "data-x")) == page.evaluate(f"pathsOf(data.laps[{lap}])[{slot}][0][0]")


def test_space_scrolls_once_the_player_is_out_of_view(show):
    page = show(small_plan())
    page.evaluate("scrollTo(0, 1100)")
    page.keyboard.press("Space")
    while page.evaluate("scrollY") == 1100:
        page.wait_for_timeout(20)
    assert page.inner_text("#play") == "Play"


CUT_OFF = """() => [...document.querySelectorAll(".name, .value, li, #map text, #map .devices, code, td, th")]
    .filter((each) => {
        const frame = each.closest("#map, main").getBoundingClientRect(), box = each.getBoundingClientRect();
        const isOutside = box.left < frame.left - 1 || box.right > frame.right + 1 || box.bottom > frame.bottom + 1;
        const saysSo = each.closest(".table")?.querySelector("em").offsetParent;
        return box.width && !saysSo && (isOutside || (!each.closest("svg") && each.scrollWidth > each.clientWidth + 1));
    }).map((each) => each.textContent)"""


def forty_clusters():
    centres = [(90 * (n % 8), 90 * (n // 8)) for n in range(40)]
    names = ["the orchard by the long fence to the north", *(f"field {n}" for n in range(1, 40))]
    return plan(scenario_of(centres, [2] * 40, names, fleet__max_speed_mps=0, clusters__power_budget_w=50))


def test_on_a_phone_nothing_is_cut_and_a_wide_table_says_that_it_scrolls(show):
    page = show(forty_clusters(), world(traffic={"arrivals": "poisson", "interval_s": 90}), 390, trials=5, laps=2)
    page.locator(".table.scrolls em").first.wait_for()
    assert page.evaluate(CUT_OFF) == [] and page.evaluate("document.documentElement.scrollWidth") <= 390


@pytest.mark.parametrize("width", [390, 940, 1280])
def test_printing_from_any_width_gives_whole_figures_and_tables(show, width):
    page = show(forty_clusters(), world(traffic={"arrivals": "poisson", "interval_s": 90}), width, trials=5, laps=2)
    # A browser lays a sheet out anew, and runs no script in between.
    page.evaluate("() => { const old = missionMap(data.laps[0]); missionMap = () => old; }")
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 688, "height": 1016})  # A4, less the margins.
    assert page.evaluate(CUT_OFF) == [] and page.inner_text("#printed-time").startswith("The mission at 0 s")
    parts = page.locator(".player, figure:visible").all()
    assert all(part.evaluate("part => getComputedStyle(part).breakInside") == "avoid" for part in parts)
    assert page.locator(".player").bounding_box()["height"] < 1016 and page.pdf().startswith(b"%PDF")


def test_requests_wait_in_the_schedule_of_a_plan_too(show):
    page = show(small_plan(), world(traffic__arrivals="poisson", traffic__interval_s=6))
    assert page.locator("#schedule svg .queue").count() and "requests that are waiting" in page.inner_text("#states")


def test_by_default_the_page_is_of_the_world_that_was_simulated_by_default():
    made = plan(scenario_of(), conditions=world(hardware__phase_error_deg=3))
    page = render_report(made, simulate(made, trials=300), figures=[])["report.html"].decode()
    assert "under phase error" in page and "in the ideal world of line" not in page
