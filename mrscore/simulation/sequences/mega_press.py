"""MEGA-PRESS (Mescher et al. 1998): PRESS with two editing pulses, half an echo time apart."""

from mrscore.simulation.pulse_sequence import PulseSequence, Timings
from mrscore.simulation.sequences.press import first_echo_s
from mrscore.simulation.spin_group import SpinGroup


def play(spins: SpinGroup, timings: Timings) -> None:
    first_s, quarter_s = first_echo_s(spins, timings), timings.echo_time_s / 4
    spins.pulse_90(order=1)
    spins.wait(first_s / 2)
    spins.pulse_180(order=-1)
    spins.wait(quarter_s)
    spins.pulse_editing(order=-1)
    spins.wait(quarter_s)
    spins.pulse_180(order=1)
    spins.wait(quarter_s)
    spins.pulse_editing(order=1)
    spins.wait(quarter_s - first_s / 2)


SEQUENCE = PulseSequence(
    "MEGA-PRESS",
    ("mega", "mpress", "svs_edit"),
    play,
    usual_refocusing_hz=1200.0,
    usual_echo_time_s=0.068,
    is_edited=True,
    rank=1,
)
