"""The report and the status page in headless Chromium."""

import json
import time
import uuid
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest
from msgspec.structs import replace
from playwright.sync_api import expect

from consumer.connections.sender import Sender
from consumer.connections.topics import ensure_topics
from consumer.local.stack.processes import LOOPBACK, free_port
from consumer.pipeline.alerts.state import AlertState, Open
from consumer.service.http.web import Reply, serving
from consumer.service.status import State, Status
from consumer.view.status import status_page
from schemas.messages.estimate import Summary
from schemas.messages.reading import Reading
from tests.consumer.view import made
from tests.consumer.view.browsing import (
    assert_fits,
    assert_nothing_became_markup,
    data_in,
    drawn_map,
    hover,
    hover_map,
    pixels,
)
from tests.consumer.view.made import MARKUP
from tests.servers import fieldwatch, wait_for_records

ESTIMATES = [made.estimate(step) for step in range(10)]
SITES_MARGIN = 24


def lightness(tab):
    """The square of the map of the rate, from its top left corner."""
    picture = pixels(tab)
    return picture[: picture.shape[1], :, :3] @ [0.2126, 0.7152, 0.0722]


def test_the_slider_moves_the_maps_the_parameters_and_the_bayes_factor(report, network):
    tab = report(network, ESTIMATES, made.alerts(), map(made.field_map, range(10)))
    expect(tab.locator("output")).to_have_text("10 Mar 2024")
    assert hover_map(tab, 2, 7)[1]["Rate"] == "730"
    before, curve = lightness(tab), tab.locator("#bayes-factor path.trace").get_attribute("d")
    # The rate grows to the north and the east, and high is light.
    assert before[40, 100] > before[-10, 100] < before[-10, -10]

    tab.get_by_role("slider").fill("2")
    tab.keyboard.press("ArrowLeft")
    expect(tab.locator("output")).to_have_text("2 Mar 2024")
    assert lightness(tab)[-10, 100] < before[-10, 100]
    assert hover_map(tab, 2, 7) == (
        "x 2, y 7",
        {"Rate": "722", "90% interval": "361 to 1,440", "Uncertainty": "0.12", "Above 25": "70%"},
    )
    expect(tab.locator("[data-parameter=alpha] .value b")).to_have_text("0.01")
    expect(tab.locator("#bayes-factor")).to_contain_text("against the best, 3.")
    assert tab.locator("#bayes-factor path.trace").get_attribute("d") != curve

    tab.get_by_role("button", name="Play").click()
    expect(tab.locator("output")).to_have_text("10 Mar 2024")
    expect(tab.get_by_role("button", name="Play")).to_be_visible()


def test_an_alert_leads_to_its_reading_and_markup_stays_text(report, network):
    tab = report(network, ESTIMATES, made.alerts(), unit=MARKUP)
    drawn_map(tab).click(position={"x": drawn_map(tab).bounding_box()["width"] - 24, "y": 24})
    expect(tab.locator("#site h3")).to_have_text("Cape (c)")
    expect(tab.locator("#site path.outside")).to_have_attribute("d", "")

    cells = ["5 Mar 2024", "▲rise", MARKUP, "3 periods"]
    sentences = f"{MARKUP} read 99.Cleared: {MARKUP} is calm."
    expect(tab.locator("#alerts td")).to_have_text([*cells, sentences])
    tab.get_by_role("button", name="5 Mar 2024").click()
    expect(tab.locator("output")).to_have_text("5 Mar 2024")
    expect(tab.locator("#site h3")).to_have_text(f"{MARKUP} (<b>a)")
    assert tab.locator("#site path.outside").get_attribute("d").count("M") == 1
    cursor = float(tab.locator("#site .cursor").get_attribute("x1"))
    title, values = hover(tab, tab.locator("#site .chart"), cursor, 100)
    assert (title, values["Reading"]) == ("5 Mar 2024", "99 in exposure 2")
    assert (values["90% band"], values["Alert"]) == ("23 to 33", "rise")

    title, values = hover_map(tab, 0, 0, SITES_MARGIN)
    assert (title, values["Rate"], values["Alert"]) == (f"{MARKUP} (<b>a)", "14", "rise")
    assert hover_map(tab, 6, 2, SITES_MARGIN)[1]["Reading"] == "none"
    expect(tab.locator("#parameters h3", has_text="β")).to_have_text(["β intercept", f"β {MARKUP}"])
    assert_nothing_became_markup(tab)


def test_scattered_points_and_periods_with_no_map_fit_a_phone(report, network):
    tab = report(network, ESTIMATES, made.alerts(), [made.field_map(9, grid=False)], width=360)
    assert hover_map(tab, 2, 7, SITES_MARGIN)[1]["Rate"] == "730"
    expect(tab.locator("#field")).not_to_contain_text("Each patch")
    tab.get_by_role("slider").fill("8")
    expect(tab.locator("#field")).to_contain_text("Each patch")
    assert hover_map(tab, 6, 2, SITES_MARGIN)[1]["Rate"] == "28"
    assert_fits(tab)


def test_one_site_in_one_period_keeps_the_figures_of_a_narrow_interval(report, tmp_path):
    sites = {"a": ("", 5, 5)}
    first = made.estimate(0, sites)
    site = replace(first.sites[0], rate=Summary(101325.42, 0.1, 101325.26, 101325.58), y=2**53 - 1)
    tab = report(made.write_network(tmp_path, sites=sites), [replace(first, sites=[site])])
    values = hover(tab, drawn_map(tab), drawn_map(tab).bounding_box()["width"] / 2, 80)[1]
    assert (values["Rate"], values["90% interval"]) == ("101,325.4", "101,325.3 to 101,325.6")
    expect(tab.locator("#calibration")).to_contain_text("No reading has had a forecast yet")
    expect(tab.locator("#alerts")).to_contain_text("No alert")


def test_a_large_network_shows_every_site_on_request_and_zooms(report, tmp_path):
    places = np.random.default_rng(0).integers(0, 8, (30, 2)).tolist()
    sites = {f"s{k}": ("", *place) for k, place in enumerate(places)}
    estimates = (made.estimate(step, sites) for step in range(60))
    tab = report(made.write_network(tmp_path, sites=sites), estimates)
    charts = tab.locator("#sites .multiples path.band")
    expect(charts).to_have_count(12)
    tab.get_by_role("button", name="Show all 30 sites").click()
    expect(charts).to_have_count(30)
    tab.get_by_label("Charts show").select_option("30 periods")
    assert tab.locator("#site path.inside").get_attribute("d").count("M") == 30
    expect(tab.locator("#site path.outside")).to_have_attribute("d", "")
    tab.get_by_role("slider").fill("4")
    assert tab.locator("#site path.outside").get_attribute("d").count("M") == 1


def running(network, step):
    alerts = AlertState((Open(made.alerts()[0]),) if step in made.ALERT_STEPS else ())
    latest = {"estimate": made.estimate(step), "map": made.field_map(step)}
    figures = {"memory": SimpleNamespace(alerts=alerts), "lag": 1234, "published_at": time.time()}
    return Status("made", network, State.RUNNING, **latest, **figures)


def refresh(tab):
    tab.evaluate("document.dispatchEvent(new Event('visibilitychange'))")


def test_the_status_page_follows_the_replica_until_it_is_gone(visit, complaints, network):
    failed = Status("<b>\udcff.toml", None, State.FAILED, detail=MARKUP)
    statuses, unhealthy = [running(network, 4), Status("other", network), failed], []
    listen = f"{LOOPBACK}:{free_port()}"
    route = {"/": lambda: Reply(status_page(statuses, unhealthy, []), "text/html; charset=utf-8")}
    with serving(listen, route):
        tab = visit(f"http://{listen}/", width=360)
        expect(tab.locator("header .pill")).to_have_text(["ready", "1 network not running"])
        expect(tab.locator("h2")).to_have_text(["<b>?.toml", "made", "other"])
        expect(tab.locator("section .pill")).to_have_text(["failed", "running", "standby"])
        expect(tab.locator("section .notice")).to_have_text(MARKUP)
        expect(tab.locator("#made .open li")).to_contain_text(f"5 Mar 2024{MARKUP} read 99.")
        expect(tab.locator("#made .figures")).to_contain_text("Lag1,234")
        assert hover_map(tab, 2, 7)[1]["Rate"] == "725"
        assert_nothing_became_markup(tab)
        assert_fits(tab)

        # The open period comes first, and neither it nor a refresh disturbs the reader's view.
        tab.get_by_role("button", name="Zoom in").click()
        statuses[0].provisional = replace(made.estimate(5), as_of=made.day(5).replace(hour=9))
        refresh(tab)
        expect(tab.locator("[aria-pressed=true]")).to_have_text("6 Mar 2024, provisional, to 09:00")
        tab.get_by_role("button", name="5 Mar 2024").click()
        assert hover_map(tab, 1, 9)[0] == "x 3, y 7"
        tab.get_by_role("button", name="Show the whole network").click()

        statuses[0] = running(network, 7)
        statuses[0].allow(-1)
        unhealthy.append("made has made no progress")
        refresh(tab)
        expect(tab.locator("#made .open")).to_have_text("No open alerts")
        expect(tab.locator("#made .pill")).to_have_text("stuck")
        expect(tab.locator("header")).to_contain_text("unhealthy")
        assert hover_map(tab, 2, 7)[1]["Rate"] == "728"
        assert complaints == []

        # The policy itself, and not only good manners, keeps the page to its own origin.
        elsewhere = f"http://localhost:{listen.partition(':')[2]}/"
        fetch = "url => fetch(url, {mode: 'no-cors'}).then(() => 'loaded', () => 'refused')"
        assert tab.evaluate(fetch, elsewhere) == "refused"
    refresh(tab)
    expect(tab.locator("header")).to_contain_text("not answering")
    assert "Content Security Policy" in complaints[0]
    complaints[:] = [c for c in complaints if "Content Security" not in c and "net::ERR" not in c]


def test_both_pages_show_what_the_service_published(visit, stack, kafka, start_replica, tmp_path):
    network = made.write_network(tmp_path, name=f"view-{uuid.uuid4().hex[:8]}")
    replica = start_replica(network.path)
    ensure_topics(kafka, network, [network.topics.readings])
    with closing(Sender(kafka, network)) as sender:
        times = [made.day(step).timestamp() + 60 for step in range(5)]
        sender.send([Reading(k, t, y) for t in times for k, y in enumerate((200, 3, 4))])
    last = json.loads(wait_for_records(kafka, network.topics.estimates, 4, timeout=240)[-1].value)
    raised = json.loads(wait_for_records(kafka, network.topics.alerts, 1)[0].value)["message"]
    assert MARKUP in raised

    path = tmp_path / "report.html"
    with closing(kafka.producer()) as producer:
        producer.send(network.topics.alerts, b"a stray record").get(timeout=60)
    done = fieldwatch(stack.environment, "report", network.path, "--output", path)
    assert "is not a fieldwatch alert" in done.stderr
    assert data_in(path.read_bytes())["field"]["surface"]["periods"] == [0, 1, 2, 3]
    for address in (f"http://{replica.listen}/", path.as_uri()):
        tab = visit(address)
        expect(tab.locator("main")).to_contain_text("4 Mar 2024")
        expect(tab.locator("main")).to_contain_text(raised)
        # The grid reaches a twentieth beyond the sites.
        title, values = hover_map(tab, 6.5 / 1.1, 2.5 / 1.1)
        assert title == "Bay (b)"
        assert float(values["Rate"]) == pytest.approx(last["sites"][1]["rate"]["mean"], rel=0.01)
        assert_nothing_became_markup(tab)
