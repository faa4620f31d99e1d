"""Start the dashboard."""

import sys
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent


def app_path() -> Path:
    """A wheel carries the pages inside the package; a checkout has them beside it."""
    packaged = _PACKAGE / "dashboard" / "app.py"
    return packaged if packaged.exists() else _PACKAGE.parent / "app.py"


def serve(port: int | None, address: str, open_browser: bool) -> int:
    """Streamlit reads the rest of its settings from .streamlit/config.toml beside app.py."""
    from streamlit.web import cli

    # Flags beat any setting in the user's environment, so the server cannot be opened to the network by accident.
    flags = [f"--server.address={address}", "--browser.gatherUsageStats=false"]
    flags += [f"--server.headless={not open_browser}", *([f"--server.port={port}"] if port else [])]
    sys.argv = ["streamlit", "run", str(app_path()), *flags]
    return int(cli.main(standalone_mode=False) or 0)
