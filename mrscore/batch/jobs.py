"""From the flags, and perhaps a settings file, to what is done with each scan."""

from pathlib import Path
from typing import Any

from mrscore.batch.arguments import LOAD_OPTIONS
from mrscore.batch.commands import COMMANDS, Job, flag
from mrscore.core.errors import InputError
from mrscore.formats.bases.load_basis import load_basis
from mrscore.formats.text.prior_sheets import read_prior_sheet
from mrscore.sharing.settings_file import Settings, read_settings
from mrscore.sharing.workflow import ANALYSES, OWN_FILES


def make_job(options: dict[str, Any], keeps_scan: bool, makes_report: bool = False) -> Job:
    """Flags overrule a settings file."""
    given = {name: value for name, value in options.items() if value is not None}
    command = given.pop("command")
    flip = given.pop("flip")
    preparation: dict[str, Any] = {
        name: given.pop(name) for name in ("kind", "swap_edit", "block_size") if name in given
    }
    settings = read_settings(given.pop("settings")) if "settings" in given else Settings("", (), {})
    reading = settings.reading | {name: given.pop(name) for name in LOAD_OPTIONS if name in given}
    if command != "info":
        given = _saved_options(settings, command, given) | given
    as_named = dict(given)
    for name in set(OWN_FILES) & set(given):
        given[name] = None if given[name] == "simulated" else load_basis(given[name])
    if isinstance(given.get("prior"), str) and Path(given["prior"]).is_file():
        given["prior"] = read_prior_sheet(Path(given["prior"]))
    return Job(
        command, reading, flip, settings, given, keeps_scan, preparation, as_named if makes_report else None
    )


def _saved_options(settings: Settings, command: str, given: dict[str, Any]) -> dict[str, Any]:
    call = next((call for call in settings.calls if call.name in ANALYSES), None)
    if call is None:
        return {}
    if call.name not in COMMANDS[command].analyses:
        raise InputError(
            f"The settings are those of the page {settings.page}, and do not fit mrscore {command}. "
            "Save them on the page that matches the command."
        )
    for name in settings.own_files:
        if name not in given:
            raise InputError(
                f"The settings were made with a file of your own. Give it again with {flag(name)}."
            )
    saved_method = call.arguments.get("method", "auto")
    if given.get("method", saved_method) != saved_method:
        return {}  # they belong to another method
    if call.name == "fit_basis":
        return call.arguments | {"basis": "simulated"}
    return call.arguments
