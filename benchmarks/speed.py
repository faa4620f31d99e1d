"""The transform beside its peers, and the dashboard as a browser feels it: `python -m benchmarks.speed`."""

import statistics
import tempfile
import time
from pathlib import Path

import numpy as np

import mrscore as mrs
from benchmarks.browser import chromium, dashboard, settle, switch_to, upload
from benchmarks.common import median_seconds, print_table

# Times, inside the page, from the next key press until the drawn curves differ.
_WATCH = """() => { window.redrawn = new Promise(done => addEventListener('keydown', () => {
    const curves = () => [...document.querySelectorAll('.js-line')].map(c => c.getAttribute('d')).join();
    const pressed = performance.now(), before = curves();
    (function look() {
        const now = curves(), ms = performance.now() - pressed;
        if (now && now !== before) done(ms); else if (ms > 5000) done(NaN); else requestAnimationFrame(look);
    })();
}, {once: true, capture: true})); }"""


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
        with dashboard() as (url, _), tempfile.TemporaryDirectory() as folder:
            page.goto(url)
            page.wait_for_selector(".main-svg")
            yield {"what": "first plot after the start", "median (ms)": 1e3 * (time.perf_counter() - started)}
            settle(page)
            mrs.save(mrs.simulate("brain", points=2048), Path(folder) / "brain.nii")
            upload(page, Path(folder) / "brain.nii")
            switch_to(page, "Denoise")
            yield {"what": "auto, added noise"} | redraw(page, received, "Add noise")
            page.get_by_role("combobox", name="Method").first.click()
            page.get_by_role("option", name="SLTF (Ahmed)", exact=True).click()
            settle(page)
            yield {"what": "SLTF threshold"} | redraw(page, received, "Threshold g")


if __name__ == "__main__":
    print_table("In the browser", list(browser_rows()))
    print_table("The transform of 2048 points to 256 rows", list(transform_rows()))
