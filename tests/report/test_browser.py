"""The report and the dashboard in headless Chromium."""

import json
import os
import shutil
import subprocess
import sys
from contextlib import contextmanager
from urllib.parse import urlencode

import pytest
from selenium import webdriver
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.actions.pointer_input import PointerInput
from selenium.webdriver.support.ui import Select, WebDriverWait

FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --disable-dev-shm-usage --no-proxy-server"
)
PHONE, DESKTOP = 360, 1200


@pytest.fixture(scope="module")
def chromium():
    binary = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    driver = shutil.which("chromedriver")
    if not (binary and driver):
        give_up = pytest.fail if os.environ.get("TRACER_REQUIRE_BROWSER") else pytest.skip
        give_up("chromium and chromedriver are not on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    for flag in FLAGS.split():
        options.add_argument(flag)
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as started:
        yield started


@pytest.fixture
def browser(chromium):
    """With nothing in its logs. An alert would fail the next command."""
    chromium.get("about:blank")
    chromium.get_log("browser"), chromium.get_log("performance")
    resize(chromium, DESKTOP)
    return chromium


@contextmanager
def serving(database):
    command = [sys.executable, "-m", "tracer", "serve", str(database), "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield server.stdout.readline().split()[-1]
        finally:
            server.terminate()


@pytest.fixture(scope="module")
def dashboard(chromium, bench_db):
    with serving(bench_db) as url:
        yield url


def resize(browser, width):
    metrics = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)


def words(browser):
    return browser.execute_script("return document.body.innerText")


def wait_for(browser, text):
    WebDriverWait(browser, 30, 0.1).until(lambda _: text in words(browser))


def check(browser, origin):
    """The page is styled, fits a phone, logged no error and asked only `origin` for anything."""
    resize(browser, PHONE)
    overflow = "const e = document.documentElement; return e.scrollWidth - e.clientWidth"
    assert browser.execute_script(overflow) == 0
    resize(browser, DESKTOP)
    assert browser.execute_script("return getComputedStyle(document.body).maxWidth") == "1200px"
    assert browser.get_log("browser") == []
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    asked = {e["params"]["request"]["url"] for e in events if e["method"].endswith("WillBeSent")}
    assert asked
    assert [url for url in asked if not url.startswith((origin, "data:"))] == []


def open_report(browser, run_cli, database, folder):
    assert run_cli("report", database, "--out", folder / "report.html").exit_code == 0
    browser.get(url := (folder / "report.html").as_uri())
    check(browser, url)
    return words(browser)


def test_the_report_keeps_names_as_text_and_prints(browser, run_cli, bench_db, tmp_path, names):
    text = open_report(browser, run_cli, bench_db, tmp_path)
    assert names[0] in text and names[1].replace("\n", " ") in text
    assert browser.execute_script("return document.scripts.length") == 0
    assert "SN7" not in text
    browser.find_element("link text", "Model and bench").click()
    assert "SN7" in words(browser) and "The sun was down" not in words(browser)
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print"})
    printed = words(browser)
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": ""})
    assert "The sun was down" in printed and browser.print_page().startswith("JVBER")  # %PDF


def test_the_report_of_an_empty_database(browser, run_cli, empty_db, tmp_path):
    assert "No sweeps yet" in open_report(browser, run_cli, empty_db, tmp_path)


def test_the_dashboard_by_its_links_and_form(browser, dashboard, names):
    def follow(link, expected):
        browser.find_element("link text", link).click()
        wait_for(browser, expected)
        assert names[0] in words(browser)
        assert browser.execute_script("return document.scripts.length") == 3
        check(browser, dashboard)

    browser.get(dashboard)
    check(browser, dashboard)
    follow(names[0], "Sensor cross-checks")
    follow("Browse these sweeps", "Results as CSV")
    follow("20", "Sweep 20 ·")
    follow("Next →", "Sweep 21 ·")
    follow("Sweeps", "Results as CSV")
    follow("Overlay these curves", "At STC: current")
    follow("Sweeps", "Results as CSV")
    Select(browser.find_element("name", "module")).select_by_index(2)
    Select(browser.find_element("name", "flag")).select_by_value("unsettled")
    browser.find_element("tag name", "button").click()
    WebDriverWait(browser, 30, 0.1).until(lambda _: "unsettled" in browser.current_url)
    assert [a.text for a in browser.find_elements("css selector", "tbody a")] == ["38", "37"]
    check(browser, dashboard)


def test_a_chart_gives_its_values_to_mouse_finger_and_keys(browser, dashboard, client_of, bench_db):
    record = client_of(bench_db).get("/api/sweeps/20").json
    browser.get(f"{dashboard}sweeps/20")
    plot, tip = browser.find_element("class name", "plot"), browser.find_element("id", "tip")
    peak = browser.find_element("css selector", ".plot .peak")
    for pointer in ("mouse", "touch"):
        assert not tip.is_displayed()
        actions = ActionChains(browser, 0, [PointerInput(pointer, pointer)])
        actions.move_to_element(peak).click().perform()
        assert "MPP" in tip.text and f"Power (W): {record['measured']['p_mp']:.1f}" in tip.text
        plot.send_keys(Keys.ESCAPE)
    plot.send_keys(Keys.HOME, Keys.RIGHT)
    assert f"Current (A): {record['current'][1]:.3f}" in tip.text
    browser.get(f"{dashboard}curves?sweeps=20")
    browser.find_element("class name", "plot").send_keys(Keys.END, Keys.ENTER)
    wait_for(browser, "Sweep 20 ·")
    check(browser, dashboard)


def test_a_drag_zooms_in_and_the_fields_take_whole_days(browser, dashboard, names):
    browser.get(
        f"{dashboard}module?{urlencode({'module': names[0]})}#module-trends-and-degradation"
    )
    plot = browser.find_element("css selector", ":target [data-times]")
    drag = ActionChains(browser, 0).click_and_hold(plot)  # in the middle, which is at night
    drag.move_by_offset(plot.size["width"] // 2 + 9, 0).release().perform()
    wait_for(browser, "2 Jun 2026 06:00 to 17:00")
    assert "Step changes" in words(browser)
    since = browser.find_element("name", "since").get_property("value")
    assert f"since={since}T" in browser.current_url
    browser.find_element("link text", "All time").click()
    wait_for(browser, "1 Jun 2026 06:00 to 2 Jun 2026 17:00")
    browser.execute_script("document.forms[0].until.value = '2026-06-01'")
    browser.find_element("tag name", "button").click()
    wait_for(browser, "1 Jun 2026 06:00 to 17:00")
    check(browser, dashboard)


def test_an_empty_dashboard_comes_alive_with_curves_that_have_no_times(
    browser, empty_db, run_cli, make_sweep, kc200gt, tmp_path, names
):
    rows = [
        f"{n},{sweep.irradiance},45,{v},{i}\n"
        for n, sweep in enumerate(map(make_sweep, (0, 100, 200)))
        for v, i in zip(sweep.voltage, sweep.current, strict=True)
    ]
    curves = tmp_path / "curves.csv"
    curves.write_text("sweep,irradiance,cell_temperature,voltage,current\n" + "".join(rows))
    with serving(empty_db) as url:
        for page in ("sweeps", ""):
            browser.get(url + page)
            assert "No sweeps yet" in words(browser)
            check(browser, url)
        browser.execute_script("window.sameDocument = true")
        run_cli("import", curves, "--db", empty_db, "--module", kc200gt, "--name", names[0])
        wait_for(browser, "Gives 100.0")
        assert names[0] in words(browser) and browser.execute_script("return window.sameDocument")
        browser.find_element("link text", "Evidence").click()
        wait_for(browser, "Trends")
        browser.find_element("xpath", "//summary[h3='Trends and degradation']").click()
        browser.find_element("id", "since-time").send_keys("1111A")
        run_cli("note", empty_db, "washed", "--at", "2026-06-01")
        browser.execute_script("refresh()")
        wait_for(browser, "washed")
        assert "The sweeps have no times" in words(browser)
        assert browser.find_element("id", "since-time").get_property("value") == "11:11"
        check(browser, url)
    browser.execute_script("refresh()")
    wait_for(browser, "No connection since")
    assert "No run on record" not in words(browser)
    browser.get("about:blank")
    browser.get_log("browser"), browser.get_log("performance")
    assert "Sweep number" in open_report(browser, run_cli, empty_db, tmp_path)
