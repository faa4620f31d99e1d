"""Make the manual's screenshots again, from the simulated examples: `python -m benchmarks.screenshots`."""

from pathlib import Path

from benchmarks.browser import chromium, dashboard, settle, visit

IMAGES = Path(__file__).resolve().parents[1] / "docs" / "images"

if __name__ == "__main__":
    with dashboard() as (url, _), chromium() as browser:
        for route in ("Denoise", "Quantify", "Metabolite_Detect", "MRSI"):
            visit(browser, f"{url}/{route}").screenshot(path=IMAGES / f"{route.lower()}.png")
        page = visit(browser, f"{url}/Denoise")
        page.get_by_text("Share and repeat").click()
        settle(page)
        page.locator(".st-key-share").screenshot(path=IMAGES / "share.png")
