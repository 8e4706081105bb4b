"""Opens reports in headless Chromium and prints, as JSON, what it finds in each.

With CACHEFIT_SCREENSHOTS set to a folder, it also saves each view there.
"""

import json
import os
import shutil
import sys
from pathlib import Path

from playwright.sync_api import sync_playwright

VIEWS = {
    "desktop-light": (1100, "light"),
    "desktop-dark": (1100, "dark"),
    "phone-light": (375, "light"),
    "phone-dark": (375, "dark"),
}
QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
]
CUT_OFF = """() => {
    const problems = [];
    if (document.documentElement.scrollWidth > innerWidth) problems.push("it scrolls sideways");
    for (const label of document.querySelectorAll("svg text")) {
        const [own, chart] = [label, label.ownerSVGElement].map(it => it.getBoundingClientRect());
        const outside = own.left < chart.left - 1 || own.right > chart.right + 1
            || own.top < chart.top - 2 || own.bottom > chart.bottom + 2;
        if (own.width && outside) problems.push("cut off: " + label.textContent.trim());
    }
    return problems;
}"""


def inspect(page, path):
    problems = []
    page.on("console", lambda message: problems.append(message.text))
    page.on("pageerror", lambda error: problems.append(str(error)))
    page.on("request", lambda request: request.url == path.as_uri() or problems.append(request.url))
    page.goto(path.as_uri())
    for view, (width, scheme) in VIEWS.items():
        page.set_viewport_size({"width": width, "height": 800})
        page.emulate_media(color_scheme=scheme)
        problems += [f"{view}: {problem}" for problem in page.evaluate(CUT_OFF)]
        if folder := os.environ.get("CACHEFIT_SCREENSHOTS"):
            page.screenshot(path=Path(folder) / f"{path.stem}-{view}.png", full_page=True)
    if page.locator("script, img, iframe").count():
        problems.append("it has markup that no report has")
    return {
        "problems": problems,
        "answer": page.inner_text("h1"),
        "text": page.inner_text("main"),
        "charts": page.locator("svg:visible:has(.hover title)").count(),
        "tables_of_charts": page.locator("figure + details table").count(),
    }


def main():
    chromium = next(
        filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"]))
    )
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=QUIET)
        print(
            json.dumps(
                {path.name: inspect(browser.new_page(), path) for path in map(Path, sys.argv[1:])}
            )
        )


if __name__ == "__main__":
    main()
