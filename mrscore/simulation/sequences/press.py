"""PRESS: a double spin echo."""

import math

from mrscore.simulation.pulse_sequence import PulseSequence, Timings
from mrscore.simulation.spin_group import SpinGroup

# Scanners keep the first echo as short as its pulses allow, and put the rest of the echo time into the second.
# A narrow pulse is a long one, so it adds this many times 1 / bandwidth. That gives the 13 to 14 ms with which
# our simulation matches Osprey's of the Philips and GE sequences.
_SHORTEST_FIRST_ECHO_S = 0.011
_FIRST_ECHO_CYCLES = 2.8


def first_echo_s(spins: SpinGroup, timings: Timings) -> float:
    shortest_s = _SHORTEST_FIRST_ECHO_S + _FIRST_ECHO_CYCLES / (spins.refocusing_hz or math.inf)
    return min(shortest_s, timings.echo_time_s / 2)


def play(spins: SpinGroup, timings: Timings) -> None:
    first_s = first_echo_s(spins, timings)
    spins.pulse_90(order=1)
    spins.wait(first_s / 2)
    spins.pulse_180(order=-1)
    spins.wait(timings.echo_time_s / 2)
    spins.pulse_180(order=1)
    spins.wait((timings.echo_time_s - first_s) / 2)


# The names of other sequences often hold the word "press".
SEQUENCE = PulseSequence(
    "PRESS", ("press", "svs_se", "csi_se", "probe-p"), play, usual_refocusing_hz=1200.0, rank=2
)
