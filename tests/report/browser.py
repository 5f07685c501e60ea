"""Debian's Chromium, driven as a reader drives the report's map."""

import base64
import io
import json
import os
import shutil

import pytest
from PIL import Image
from selenium import webdriver
from selenium.common import StaleElementReferenceException
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.by import By
from selenium.webdriver.support.select import Select
from selenium.webdriver.support.wait import WebDriverWait


def start_chromium():
    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (program and driver):
        give_up = pytest.fail if os.environ.get("CI") else pytest.skip
        give_up("Chromium or its driver is missing. Run scripts/install-browser.")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    for argument in (
        "--headless",
        "--no-sandbox",  # which root cannot use
        "--disable-dev-shm-usage",
        "--window-size=1100,1100",
        "--host-resolver-rules=MAP * ~NOTFOUND",  # a request is logged, but reaches nobody
    ):
        options.add_argument(argument)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    return webdriver.Chrome(options, webdriver.ChromeService(driver))


class MapPage:
    """A report that is open in the browser."""

    def __init__(self, driver, path):
        self.driver, self.address = driver, path.as_uri()
        driver.get("about:blank")
        self.console(), self.requests()  # forget those of earlier pages
        driver.get(self.address)

    def all(self, selector):
        return self.driver.find_elements(By.CSS_SELECTOR, selector)

    def one(self, selector):
        """The one element that matches, as soon as it shows and any other has faded out."""

        def only():
            found = self.all(selector)
            return len(found) == 1 and found[0].is_displayed() and found[0]

        return self.wait_until(only, selector)

    def wait_until(self, condition, message=""):
        wait = WebDriverWait(self.driver, 30, 0.05, [StaleElementReferenceException])
        return wait.until(lambda _: condition(), message)

    def find(self, name):
        box = self.one(".map input")
        box.clear()
        box.send_keys(name, Keys.ENTER)

    def colour_by(self, name):
        Select(self.one(".map select")).select_by_visible_text(name)

    def card(self, holder=".leaflet-popup"):
        """The lines of text about a bus."""
        return self.one(f"{holder} .bus-card").text.splitlines()

    def mouse(self):
        """Actions that start in the middle of the map, where a bus lies after it is found."""
        frame = self.one(".leaflet-container")
        self.driver.execute_script("arguments[0].scrollIntoView({block: 'center'})", frame)
        return ActionChains(self.driver, duration=0).move_to_element(frame)

    def colour_in_the_middle(self):
        self.mouse()
        picture = base64.b64decode(self.one(".leaflet-container").screenshot_as_base64)
        image = Image.open(io.BytesIO(picture)).convert("RGB")
        return image.getpixel((image.width // 2, image.height // 2 + 1))

    def console(self):
        return [entry["message"] for entry in self.driver.get_log("browser")]

    def requests(self):
        """What the page has asked for, other than itself and the pictures within it."""
        events = (json.loads(e["message"])["message"] for e in self.driver.get_log("performance"))
        sent = [e["params"] for e in events if e["method"] == "Network.requestWillBeSent"]
        addresses = [each["request"]["url"] for each in sent]
        return [url for url in addresses if url != self.address and not url.startswith("data:")]
