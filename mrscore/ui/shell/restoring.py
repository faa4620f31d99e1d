"""Bring back what a link or a settings file holds."""

import streamlit as st

from mrscore.core.errors import InputError
from mrscore.sharing.settings_file import Settings
from mrscore.sharing.workflow import Call, run_steps
from mrscore.simulation.presets import PRESETS, simulate
from mrscore.ui.shell import state

_MAX_LINKED_SAMPLES = 2**21


def follow_link() -> None:
    """Restore the example and the settings that the address holds, once."""
    if packed := st.query_params.get("s"):
        del st.query_params["s"]
        apply_settings(Settings.from_link(packed), from_link=True)


def apply_settings(settings: Settings, from_link: bool = False) -> None:
    """A scan from a file stays current. Settings that were made for one wait for it, if none is open yet."""
    chosen = state.current()
    has_own_scan = chosen is not None and (chosen.origin or chosen).preset is None
    if settings.arguments("simulate") is not None and not has_own_scan:
        state.set_current(simulated_from(settings))
    waits = settings.arguments("load") is not None and not has_own_scan
    st.session_state[state.kept("waiting_settings")] = settings if waits else None
    st.session_state[state.kept("missing_own_files")] = settings.own_files
    restore_controls(settings)
    if not from_link:
        st.session_state["go_to_page"] = settings.page


def restore_controls(settings: Settings) -> None:
    """Each control takes its value when it is next drawn. What the settings leave at its default goes back to it."""
    saved = dict(settings.controls)
    if (recipe := settings.arguments("simulate")) is not None and recipe.get("preset") in list(PRESETS):
        saved.setdefault("simulate_preset", recipe["preset"])
    st.session_state[state.kept("pending_controls")] = saved
    st.session_state[state.kept("pending_preparation")] = settings
    st.session_state[state.kept("reset_controls")] = set()


def waiting_settings() -> Settings | None:
    settings: Settings | None = st.session_state.get("waiting_settings")
    return settings


def what_is_missing() -> None:
    """Say why the page does not yet show what the settings were made for."""
    if waiting_settings() is not None:
        st.info(
            "These settings were made for a scan from a file. Open it, and they apply to it.",
            icon=":material/info:",
        )
    missing = [name for name in st.session_state.get("missing_own_files", ()) if name not in st.session_state]
    st.session_state["missing_own_files"] = missing
    if missing:
        st.warning(
            f"These settings were made with your own {' and '.join(missing)}, which they cannot hold. "
            "The numbers differ until you open that again.",
            icon=":material/warning:",
        )


def simulated_from(settings: Settings) -> state.NamedScan:
    recipe, calls = settings.arguments("simulate") or {}, settings.calls
    try:
        values = vars(PRESETS[recipe["preset"]].model) | recipe
        fids = 256 if "shape" in values else max(values.get("entries", 1), 2 * values.get("pairs", 0))
        if "shape" in recipe or values["points"] * fids > _MAX_LINKED_SAMPLES:
            raise InputError(
                "The settings ask for a larger simulation than the Simulate page offers. Save or copy them again."
            )
        title, scan = PRESETS[recipe["preset"]].title, simulate(**recipe)
    except (KeyError, TypeError, AttributeError):
        raise InputError("The example in the settings is damaged. Save or copy them again.") from None
    made = state.NamedScan(title, scan, recipe["preset"], calls=(Call("simulate", recipe),))
    names = [call.name for call in calls]
    if "denoised" not in names:
        return made
    steps = calls[: names.index("denoised") + 1]
    return state.NamedScan(f"{title}, denoised", run_steps(scan, steps), origin=made, calls=steps)
