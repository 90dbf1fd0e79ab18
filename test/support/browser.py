"""Headless Chromium, for looking at pages."""

import os
import shutil
from contextlib import contextmanager

import pytest

_QUIET = "disable-quic no-first-run disable-background-networking disable-component-update disable-sync"


@contextmanager
def offline_chromium(*flags):
    webdriver = pytest.importorskip("selenium.webdriver")
    binary, driver = shutil.which("chromium") or shutil.which("chromium-browser"), shutil.which("chromedriver")
    if not (binary and driver):
        pytest.skip("chromium and chromedriver are not on the PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    for flag in ("headless", "window-size=1300,1000", "enable-unsafe-swiftshader", *_QUIET.split(), *flags):
        options.add_argument(f"--{flag}")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND")
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")  # Chromium does not start as root otherwise
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        browser.set_network_conditions(offline=True, latency=0, throughput=0)
        yield browser


def open_report(browser, path):
    """Load a report, wait for its plots, and return the console's errors."""
    from selenium.webdriver.support.wait import WebDriverWait

    errors = []

    def is_settled(_):
        errors.extend(entry["message"] for entry in browser.get_log("browser") if entry["level"] == "SEVERE")
        return errors or browser.execute_script("return document.body.dataset.drawn")

    browser.get(path.as_uri())
    WebDriverWait(browser, 120).until(is_settled)
    is_settled(browser)
    return errors
