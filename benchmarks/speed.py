"""The transform beside its peers, and the dashboard as a browser feels it: `python -m benchmarks.speed`."""

import statistics
import time

import numpy as np

import mrscore as mrs
from benchmarks.browser import chromium, dashboard, settle, switch_to
from benchmarks.common import median_seconds, print_table

# Presses a key on the focused slider, and times the next redraw of any plot inside the page itself.
_WATCH = """() => { window.redrawn = new Promise(done => {
    let pressed;
    addEventListener('keydown', () => pressed = performance.now(), {once: true, capture: true});
    for (const plot of document.querySelectorAll('.js-plotly-plot'))
        plot.once('plotly_react', () => done(performance.now() - pressed));
    setTimeout(() => done(NaN), 5000);
}); }"""


def transform_rows():
    import fcwt
    import pywt
    import ssqueezepy

    scan = mrs.simulate("brain", points=2048)
    real, scales = scan.fid.real.astype("float32"), np.geomspace(2, 256, 256)
    full = median_seconds(lambda: mrs.cwt(scan, 256))
    shown = median_seconds(lambda: mrs.cwt(scan, 256, times=256))
    for peer, ours, work in (
        ("PyWavelets", full, lambda: pywt.cwt(scan.fid, scales, "cmor1.5-1.0", method="fft")),
        ("ssqueezepy", full, lambda: ssqueezepy.cwt(real, "morlet", scales=scales)),
        ("fCWT, against 256 columns of ours", shown, lambda: fcwt.cwt(real, 2000, 8, 1000, 256)),
    ):
        theirs = median_seconds(work)
        yield {"peer": peer, "ours (ms)": 1e3 * ours, "peer (ms)": 1e3 * theirs, "ratio": theirs / ours}


def redraw(page, received, label):
    times_ms, sizes = [], []
    for _ in range(5):
        received.clear()
        page.evaluate(_WATCH)
        page.get_by_role("slider", name=label).first.press("ArrowRight")
        times_ms.append(page.evaluate("window.redrawn"))
        settle(page)
        sizes.append(sum(received))
    return {"median (ms)": statistics.median(times_ms), "largest redraw (MB)": max(sizes) / 1e6}


def browser_rows():
    with chromium() as browser:
        page, received = browser.new_page(), []
        page.on("websocket", lambda s: s.on("framereceived", lambda frame: received.append(len(frame))))
        started = time.perf_counter()
        with dashboard() as (url, _):
            page.goto(url)
            page.wait_for_selector(".main-svg")
            yield {"what": "first plot after the start", "median (ms)": 1e3 * (time.perf_counter() - started)}
            settle(page)
            switch_to(page, "Denoise")
            yield {"what": "auto, added noise"} | redraw(page, received, "Add noise")
            page.get_by_role("combobox", name="Method").first.click()
            page.get_by_role("option", name="SLTF (Ahmed)", exact=True).click()
            settle(page)
            yield {"what": "SLTF threshold"} | redraw(page, received, "Threshold g")


if __name__ == "__main__":
    print_table("In the browser", list(browser_rows()))
    print_table("The transform of 2048 points to 256 rows", list(transform_rows()))
