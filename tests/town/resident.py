"""A resident's phone, run as a script on a machine that is on a site's Wi-Fi. It prints what its page then says."""

import sys

from playwright.sync_api import sync_playwright

from ndnapp.testbed.bench.pages import QUIET_BROWSER

browser_path, words, awaited = sys.argv[1:]
with sync_playwright() as playwright:
    flags = [each for each in QUIET_BROWSER if "resolver" not in each]
    page = playwright.chromium.launch(executable_path=browser_path, args=[*flags, "--disable-gpu"]).new_page()
    page.goto("http://probe.example/generate_204")  # Only the site's own DNS answers here.
    page.get_by_label("What has happened?").fill(words)
    page.get_by_role("button", name="Send emergency call").click()
    page.get_by_text(awaited).wait_for(timeout=200_000)
    print(page.url, page.inner_text("body"))
