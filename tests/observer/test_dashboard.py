"""The page, in headless Chromium. Every test also demands no console error and no request to another host."""

import csv
import json
import math
import shutil
from contextlib import contextmanager
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright
from pyproj import Geod

from agent.results import Solution
from agent.topology import build, load
from coordinator.observer.routes import make_app
from coordinator.observer.showing import Showing
from coordinator.observer.source import Source
from tests.support.live import PATIENCE, eventually, sensors
from tests.support.observed import NOON, PLAN, Watched, fix, save, serving

FIVE = load(Path(__file__).parents[2] / "examples/five-sensors.yaml").document()
MARKUP = '<img src="x" onerror="alert(1)">'
expect.set_options(timeout=PATIENCE * 1000)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        names = ("chromium", "chromium-browser", "google-chrome", playwright.chromium.executable_path)
        found = next(filter(None, map(shutil.which, names)), None)
        if found is None:
            pytest.skip("no Chromium is installed")
        yield playwright.chromium.launch(executable_path=found, timeout=PATIENCE * 1000)


@pytest.fixture
def visit(browser):
    @contextmanager
    def visit(server, *, width=1200, expected=None):
        """`expected` is part of a console error that the test brings about."""
        errors, requests = [], []
        with (
            server as url,
            browser.new_context(viewport={"width": width, "height": 750}, locale="en-GB", timezone_id="UTC") as context,
        ):
            page = context.new_page()
            page.set_default_timeout(PATIENCE * 1000)
            page.on("console", lambda message: message.type == "error" and errors.append(message.text))
            page.on("pageerror", lambda error: errors.append(error.stack))
            page.on("request", lambda request: requests.append(request.url))
            page.goto(url)
            try:
                yield page
            finally:
                assert [error for error in errors if not (expected and expected in error)] == []
        own = (f"{url}/", f"blob:{url}/")
        assert [address for address in requests if not address.startswith(own) or "secret" in address] == []

    return visit


def picture(page, canvas="#map"):
    return page.locator(canvas).evaluate("canvas => canvas.toDataURL()")


def test_the_page_shows_the_answer_as_it_comes_and_the_slider_replays_it(tmp_path, visit):
    watched = Watched(tmp_path, FIVE)
    with visit(watched.serving()) as page:
        expect(page.locator("#answer")).to_have_text("Waiting for the agents.")
        watched.agents.run(0.012)
        expect(page.locator("#status")).to_have_text("solving")
        solution = watched.agents.settle()[0].solutions["target"]
        watched.catch_up()
        expect(page.locator(".point")).to_have_text("{:.3f}, {:.3f}".format(*solution.x))
        expect(page.locator("#status")).to_have_text("converged")
        expect(page.locator("#alternatives")).to_contain_text("12.95, \N{MINUS SIGN}7.85")
        expect(page.locator("#legend")).to_contain_text("low cost")
        expect(page.locator("#cost-now")).to_have_text(f"{solution.cost:.3g}")
        expect(page.locator("#disagreement-name")).to_have_text("Spread of the chains")

        rounds = watched.get("/dashboard/view")["rounds"]
        expect(page.locator("#slider")).to_have_attribute("max", str(len(rounds) - 1))
        first, end = watched.get("/trajectories")["points"][0], picture(page)
        page.locator("#slider").fill(str(rounds.index(first["round"])))
        expect(page.locator("#round")).to_have_text(f"round {first['round']}")
        expect(page.locator("#cost-now")).to_have_text(f"{first['cost']:.0f}")
        assert float(page.locator("#disagreement-now").inner_text()) > 1
        expect(page.locator("#temperature-now")).to_have_text(str(first["temperature"]))
        assert picture(page) != end

        page.get_by_role("button", name="Play").click()
        expect(page.locator("#round")).not_to_have_text(f"round {first['round']}")
        page.get_by_role("button", name="Latest").click()
        expect(page.locator("#play")).to_have_text("Replay")
        with page.expect_download() as saved:
            page.get_by_role("button", name="Save rounds").click()
        assert Path(saved.value.path()).read_bytes() == watched.request("/export.csv").content
        with page.expect_download() as saved:
            page.get_by_role("button", name="Save CSV").click()
        (row,) = csv.DictReader(Path(saved.value.path()).read_text().splitlines())
        assert [row["target"], float(row["x"]), float(row["y"])] == ["target", *solution.x]


def test_an_agent_that_dies_is_shown_and_an_earlier_solve_can_be_chosen(tmp_path, visit):
    watched = Watched(tmp_path, FIVE)
    watched.settle()
    with visit(watched.serving()) as page:
        expect(page.locator("#census")).to_have_text("5 of 5 up")
        watched.agents.kill("s3")
        watched.agents.settle(["s1", "s2", "s4", "s5"])
        expect(page.locator("#answer")).to_contain_text("Without s3.")
        expect(page.locator("#agents .bad")).to_have_text("✕s3down: nothing is listening there")
        for n, colour in enumerate(["rgb(255, 107, 122)"] + ["rgb(74, 222, 155)"] * 4):
            expect(page.locator("#agents b").nth(n)).to_have_css("color", colour)
        page.locator("#solve").select_option("1")
        expect(page.locator("#census")).to_have_text("5 of 5 took part")


def test_names_stay_text_and_a_mirror_pair_in_3d_is_called_ambiguous_on_a_phone(tmp_path, visit):
    places = {MARKUP: [0, 0, 3], "__proto__": [9, 0, 3], "10": [9, 7, 3], "w" * 128: [0, 7, 3]}
    targets = {MARKUP: [3, 2, 1], "constructor": [7, 5, 0.5]}
    agents = {
        name: {"position": place, "sigma": 0.05, "ranges": {key: math.dist(place, x) for key, x in targets.items()}}
        for name, place in places.items()
    }
    watched = Watched(tmp_path, {"agents": agents})
    solution = watched.settle()[0].solutions[MARKUP]
    with visit(watched.serving(), width=360) as page:
        expect(page.locator("#answer-title")).to_have_text(f"Answer for {MARKUP}")
        expect(page.locator("#agents bdi")).to_have_text(list(places))
        expect(page.locator("#verdict")).to_have_text("ambiguous")
        expect(page.locator("#answer .notice")).to_have_text(solution.warnings)
        page.locator("#target").select_option("constructor")
        expect(page.locator(".point")).to_contain_text("7.000, 5.000")
        page.locator("#plane").select_option(label="x, z")
        expect(page.locator("#legend")).to_contain_text("low cost")
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        assert page.locator("img").count() == 1


def test_on_the_globe_the_ellipse_and_the_error_are_in_metres(tmp_path, visit):
    geod, (lat, lon) = Geod(ellps="WGS84"), (60.0, 179.999)
    agents = {}
    for bearing, sigma in {0: 10, 90: 30, 180: 10, 270: 30}.items():
        east, north, _ = geod.fwd(lon, lat, bearing, 5000)
        agents[str(bearing)] = {"position": [north, east], "sigma": sigma, "ranges": {"ship": 5000}}
    truth = geod.fwd(lon, lat, 90, 250)[1::-1]
    watched = Watched(tmp_path, {"agents": agents, "problem": {"frame": "wgs84"}, "truth": {"ship": truth}})
    watched.settle()
    with visit(watched.serving()) as page:
        expect(page.locator(".point")).to_contain_text("60.000000°N, 179.99900°E")
        # sqrt(5.991 / 2) sigma, since two sensors measure each axis
        expect(page.locator("#answer")).to_contain_text("±52 m by ±17 m")
        expect(page.locator("#answer")).to_contain_text("From the truth250 m")


def test_an_objective_with_no_map_is_drawn_coordinate_by_coordinate(tmp_path, visit):
    (tmp_path / "model.py").write_text("def make(params):\n    return lambda x: (((x - 1) ** 2).sum(1), 2 * (x - 1))\n")
    problem = {"kind": "python", "objective": "model.py:make", "region": [[-5, 5]] * 5, "vectorized": True}
    watched = Watched(tmp_path, {"agents": {"a": {}, "b": {}}, "problem": problem, "method": {"effort": 0.1}})

    def under_way():
        watched.agents.run(0.001)
        watched.record()
        return watched.get("/trajectories")["points"]

    eventually(under_way, "the search has a point")
    with visit(watched.serving()) as page:
        expect(page.locator("#answer-title")).to_have_text("Best so far")
        shown = page.locator(".point").inner_text().replace("\N{MINUS SIGN}", "-").split(", ")
        assert any(
            list(map(float, shown)) == pytest.approx(one["x"], abs=1e-3)
            for one in watched.get("/trajectories")["points"]
        )
        watched.agents.settle()
        expect(page.locator("#answer-title")).to_have_text("Answer")
        expect(page.locator(".point")).to_have_text(", ".join(["1.000"] * 5))
        expect(page.locator("#map")).to_be_hidden()
        end = picture(page, "#parallel")
        page.locator("#slider").fill("0")
        eventually(lambda: picture(page, "#parallel") != end, "the picture changes")


def test_a_recording_of_a_hundred_agents_is_shown_with_no_file(tmp_path, visit):
    watched = Watched(tmp_path, sensors(100, links="star"))
    watched.settle()
    with visit(serving(make_app(Source(watched.db)))) as page:
        expect(page.locator("#census")).to_have_text("100 of 100 took part")
        expect(page.locator("#summary")).to_contain_text("recording")
        expect(page.locator("#legend")).to_contain_text("chains")
        expect(page.locator("#legend")).not_to_contain_text("ranges")


def centre_of(page, test):
    """Of the map's pixels whose r, g and b pass a test, as [x, y, how many]."""
    return page.locator("#map").evaluate(f"""canvas => {{
        const {{data, width}} = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
        let [x, y, count] = [0, 0, 0];
        for (let n = 0; n < data.length / 4; n++) {{
            const [r, g, b, a] = [data[4 * n], data[4 * n + 1], data[4 * n + 2], data[4 * n + 3]];
            if (a > 100 && {test}) [x, y, count] = [x + n % width, y + Math.floor(n / width), count + 1];
        }}
        return [x / count, y / count, count];
    }}""")


def test_a_saved_recording_alone_shows_its_tracks_on_the_floor_plan_at_any_time(tmp_path, visit):
    (tmp_path / "plan.svg").write_bytes(PLAN)
    settings = sensors(6, floor_plan={"image": "plan.svg", "extent": [[100, 120], [50, 60]]})
    # The cart ends in the middle of the plan's red quarter.
    made = [fix("cart", n, [115 - n / 10, 52.5 + n / 20]) for n in range(101)]
    made += [fix(MARKUP, n, [118, 58], status="ambiguous") for n in range(30, 50)]
    saved = save(tmp_path, settings, made)
    with visit(serving(saved.app)) as page:
        expect(page.locator("#legend")).to_contain_text("floor plan")
        expect(page.locator("#tags li")).to_have_text([f"●{MARKUP}51 s ago, ambiguous", "●cart±0.25"])
        expect(page.locator("#verdict")).to_have_text("ambiguous")

        def picked():
            """The map may still be taking its size."""
            x, y, area = centre_of(page, "r > 200 && g < 30 && b < 30")
            if area > 300 * 150:
                page.locator("#map").click(position={"x": x, "y": y})
            return page.locator(".point").inner_text() == "105.00, 57.50"

        eventually(picked, "a click on the red quarter chooses the cart")
        expect(page.locator("#clock")).to_contain_text("12:01:40")

        page.locator("#time").fill("20")
        expect(page.locator(".point")).to_have_text("113.00, 53.50")
        expect(page.locator("#tags li")).to_have_text(["●cart±0.25"])
        page.locator("#time").press("ArrowRight")
        expect(page.locator("#answer")).to_contain_text("12:00:21")
        page.locator("#speed").select_option("600")
        page.get_by_role("button", name="Play").click()
        expect(page.locator(".point")).to_have_text("105.00, 57.50")

        for row in (page.locator("#agents li").last, page.locator("#tags li").last):
            expect(row).to_be_in_viewport(ratio=1)
        with page.expect_download() as download:
            page.get_by_role("button", name="Save GeoJSON").click()
        assert len(json.loads(Path(download.value.path()).read_text())["features"]) == len(made)


def test_a_trail_joins_bursts_of_fixes_and_breaks_at_a_silence(tmp_path, visit):
    times = [second + n / 1000 for second in [*range(20), *range(60, 80)] for n in range(5)]
    with visit(serving(save(tmp_path, sensors(3), [fix("cart", 0, [1, 1])]).app)) as page:
        lifts = page.evaluate(
            """async times => {
                const { drawTracks } = await import("./static/tracks.js");
                const lifts = [], nothing = () => {};
                const line = (points) => lifts.push(...points.flatMap((at, n) => (at ? [] : points[n - 1] ?? [])));
                const tag = { number: 1, x: [0], trail: times.map((time) => [time, [time], true]) };
                drawTracks({ line, dot: nothing }, (x) => x, { shows: () => false }, { tags: [tag] }, 0);
                return lifts;
            }""",
            times,
        )
    assert lifts == [19.004]


def test_a_track_grows_as_fixes_come_and_stays_when_the_readings_are_gone(tmp_path, visit):
    watched = Watched(tmp_path, sensors(3))
    watched.settle()
    with visit(watched.serving()) as page:
        page.get_by_role("button", name="Tracks").click()
        expect(page.locator("#status")).to_have_text("live")
        before = page.locator(".point").inner_text()
        watched.agents.post("s0", {"tag": watched.known.agents["s0"].ranges["tag"] + 0.05})
        watched.agents.run(0.005)
        watched.agents.settle()
        expect(page.locator(".point")).not_to_have_text(before)

        for name in watched.known.agents:
            watched.agents.post(name, {"tag": None})
        watched.agents.run(1)
        expect(page.locator("#agents span")).to_have_text(["waiting"] * 3)
        expect(page.locator("#legend")).to_contain_text("1 target")
        page.get_by_role("button", name="Solve").click()
        expect(page.locator("#legend")).to_contain_text("earlier answers")


def test_a_log_of_a_thousand_targets_is_shown_with_its_surveyed_sensors(visit):
    @contextmanager
    def replay():
        with Showing(build(sensors(20)), port=0) as shown:
            shown.add(fix(f"tag {k}", n - NOON, [k % 40, k // 40 + n / 10]) for n in range(2) for k in range(1000))
            shown.place({"s3": Solution(x=[1, 2], cost=0, r95=0.4, status="ambiguous")})
            shown.write()
            yield shown.url.rstrip("/")

    with visit(replay()) as page:
        expect(page.locator("#tally")).to_have_text("1,000")
        expect(page.locator("#clock")).to_have_text("1.0 s")
        expect(page.locator("#notes")).to_have_text("The survey is unsure of s3 (ambiguous).")
        expect(page.locator("#agents li").nth(3)).to_contain_text("surveyed ±0.4")
        for name in ("#agents", "#tags"):
            rows = page.locator(name).evaluate("list => list.clientHeight / list.firstChild.offsetHeight")
            assert rows == int(rows) > 2
        page.locator("#find").fill("tag 987")
        page.locator("#tags").get_by_text("tag 987").click()
        expect(page.locator(".point")).to_have_text("27.00, 24.10")


def test_the_page_asks_for_the_token_and_keeps_it_out_of_addresses(tmp_path, visit):
    watched = Watched(tmp_path, FIVE, token="secret")
    watched.settle()
    with visit(watched.serving(), expected="401") as page:
        for token, then in (("wrong", "#refused"), ("secret", ".point")):
            page.locator("#token").fill(token)
            page.keyboard.press("Enter")
            expect(page.locator(then)).to_be_visible()
        page.reload()
        expect(page.locator(".point")).to_be_visible()


def test_the_page_says_when_the_observer_is_gone(tmp_path, visit):
    watched = Watched(tmp_path, FIVE)
    watched.settle()
    with visit(watched.serving(), expected="ERR_") as page:
        page.route("**/events?*", lambda route: route.abort())
        page.reload()
        expect(page.locator("#status")).to_have_text("offline")
        page.unroute("**/events?*")
        expect(page.locator("#status")).to_have_text("converged")
        expect(page.locator("#trouble")).to_be_hidden()
