"""Remakes the README's picture: `make screenshot`."""

from browsing import Server, Visitor, chromium

with Server.kalmanac() as server, chromium() as browser:
    page = Visitor(browser, server).open("?page=plan").page
    page.get_by_text("To bring errors to").first.wait_for()
    page.wait_for_timeout(1000)
    page.screenshot(path="assets/screenshot.png")
