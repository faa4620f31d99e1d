"""The foot of each page: a link, a settings file, the Python, and a report."""

import streamlit as st

from mrscore.errors import InputError
from mrscore.sharing.settings_file import Settings, read_settings
from mrscore.sharing.workflow import Call, as_python, run_steps
from mrscore.simulation.presets import PRESETS, simulate
from mrscore.ui import controls, state
from mrscore.ui.output import download
from mrscore.ui.record import pending, record

_MAX_LINKED_SAMPLES = 2**21


def follow_link() -> None:
    """Restore the example and the settings that the address holds, once."""
    if packed := st.query_params.get("s"):
        del st.query_params["s"]
        settings = Settings.from_link(packed)
        if (recipe := settings.arguments("simulate")) is not None:
            state.set_current(_simulated(recipe, settings.calls))
            st.session_state["simulate_preset"] = recipe["preset"]
        _restore(settings)


def _simulated(recipe: dict, calls: tuple[Call, ...]) -> state.NamedScan:
    try:
        if (
            "shape" in recipe
            or recipe.get("points", 0) * (256 if recipe["preset"] == "mrsi_phantom" else 1)
            > _MAX_LINKED_SAMPLES
        ):
            raise InputError(
                "The link asks for a larger simulation than the Simulate page offers. Copy the link again."
            )
        made = state.NamedScan(
            PRESETS[recipe["preset"]].title,
            simulate(**recipe),
            recipe["preset"],
            calls=(Call("simulate", recipe),),
        )
    except (KeyError, TypeError, AttributeError):
        raise InputError("The link's example is damaged. Copy the link again.") from None
    names = [call.name for call in calls]
    if "denoised" not in names:
        return made
    steps = calls[: names.index("denoised") + 1]
    return state.NamedScan(f"{made.name}, denoised", run_steps(made.scan, steps), origin=made, calls=steps)


def _restore(settings: Settings) -> None:
    st.session_state["pending_controls"] = dict(settings.controls)
    # What the settings leave at its default goes back to it.
    st.session_state["reset_controls"] = set()
    pending()["preparation_options"] = (settings.arguments("preprocess") or {}) | {
        "flip": settings.arguments("flip") is not None
    }


def share_section(page_name: str) -> None:
    done = record()
    panel = st.expander(
        "Share and repeat: link, Python, report", key="share", on_change="rerun", icon=":material/share:"
    )
    if not panel.open or done.scan is None:
        return
    settings, scan = Settings(page_name, tuple(done.calls), dict(done.controls)), done.scan

    def report() -> bytes:
        from mrscore.sharing.report import html_report

        return html_report(
            page_name, done.name, scan, done.calls, done.figures, done.tables, done.notes
        ).encode()

    with panel:
        with st.container(horizontal=True, vertical_alignment="bottom"):
            download(
                "Download a report",
                report,
                "report.html",
                "text/html",
                "One file with the figures, tables, history and methods.",
            )
            help_text = "Open it here with another scan, or pass it to the command line with --settings."
            download(
                "Download the settings", settings.to_json, "settings.json", "application/json", help_text
            )
            controls.buttons(
                "A plot's camera saves",
                "figure_format",
                "Point at a plot to see its camera button.",
                ("png", "svg"),
            )
        own = (
            "It holds the example too."
            if settings.arguments("simulate")
            else "It does not hold your scan, which has to be opened again."
        )
        st.markdown(f"**A link to these settings.** {own}")
        st.code(f"{st.context.url or ''}?s={settings.to_link()}", language=None)
        st.markdown(
            "**Show the Python.** This gives the page's numbers. Your own files have to lie beside it."
        )
        st.code(as_python(done.calls), wrap_lines=True)
        help_text = "A file from Download the settings. The current scan stays."
        controls.uploaded(
            "Open a settings file",
            "own_settings",
            help_text,
            lambda path: _restore(read_settings(path)),
            keep=False,
        )
