"""Whether a setting helps or harms, in a word and a colour."""

from typing import NamedTuple

from mrscore.denoising.gain import Gain

# A gain or loss below this is a change of about 1 % in the error's energy.
_NEGLIGIBLE_DB = 0.05


class Verdict(NamedTuple):
    word: str
    colour: str


HELPS, MAY_HARM, HARMS = Verdict("Helps", "green"), Verdict("May harm", "orange"), Verdict("Harms", "red")
NO_CHANGE = Verdict("Changes nothing", "gray")


def judge(gain: Gain | float) -> Verdict:
    """From an estimated range, or a true gain in dB."""
    low_db, high_db = (gain.low_db, gain.high_db) if isinstance(gain, Gain) else (gain, gain)
    if high_db < -_NEGLIGIBLE_DB:
        return HARMS
    if low_db < -_NEGLIGIBLE_DB:
        return MAY_HARM
    return HELPS if high_db > _NEGLIGIBLE_DB else NO_CHANGE
