import re
import shlex
from pathlib import Path

from mrscore.cli import main

ROOT = Path(__file__).resolve().parents[1]


def test_the_references_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = (ROOT / "docs/reference.md").read_text("utf-8")
    for code in re.findall(r"(?s)```python\n(.*?)```", text):
        exec(code, {})
    for command in re.findall(r"(?m)^mrscore (.*)", text):
        assert main(shlex.split(command)) == 0
    assert "tNAA" in Path("metabolites.csv").read_text("utf-8-sig")


def test_links_between_the_pages_lead_somewhere():
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")):
        for target in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
