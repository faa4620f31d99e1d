import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks.browser import PAGE_NAMES, dashboard, switch_to, visit

ROOT = Path(__file__).resolve().parents[2]
PIP, OFFLINE = (sys.executable, "-m", "pip"), ("--quiet", "--no-deps", "--no-index", "--no-build-isolation")


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installation_elsewhere_serves_every_page(source, browser, tmp_path, monkeypatch):
    if source == "wheel":
        subprocess.run([*PIP, "wheel", *OFFLINE, "--wheel-dir", tmp_path, ROOT], check=True)
        (package,) = tmp_path.glob("*.whl")
    elif shutil.which("git") and (ROOT / ".git").exists():
        package = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("This is not a git checkout.")
    subprocess.run([*PIP, "install", *OFFLINE, "--target", tmp_path / "site", package], check=True)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "site"))
    where = "from mrscore.launch import app_path; print(app_path())"
    assert str(tmp_path.resolve()) in subprocess.check_output(
        [sys.executable, "-c", where], cwd=tmp_path, text=True
    )
    with dashboard((shutil.which("mrscore", path=tmp_path / "site/bin"),)) as (url, _):
        page = visit(browser, url)
        for name in PAGE_NAMES[1:]:
            switch_to(page, name)
            assert page.locator(".js-plotly-plot").count() > 0
            assert page.get_by_test_id("stAlertContentError").count() == 0
        page.context.close()
