"""Where each parameter of the basis fit stands in its vector: `parameters[layout.lineshape]`."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Layout:
    """An index for each single value, and a slice for each group. To add a parameter, add a field and take room for it."""

    amplitudes: slice
    # Common to all components. The Gaussian width enters as its square, whose slope does not vanish at zero.
    phase_rad: int
    delay_s: int
    shift_hz: int
    lorentz_hz: int
    gauss_hz_squared: int
    # Fat is often outside the voxel, so it has a phase of its own.
    lipid_phase_rad: int
    # One entry for each variation of the simulated basis.
    variations: slice
    # The weights of the terms that correct the Voigt lineshape: the real ones, then the imaginary ones.
    lineshape: slice
    # One entry for each component, or none.
    own_shifts_hz: slice
    own_widths_hz: slice
    size: int

    def common(self, components: list[int], variations: int) -> list[int]:
        """The places of the lineshape, of the first `variations`, and of these components' own shifts and widths."""
        of_all = [
            *range(self.amplitudes.stop, self.variations.start + variations),
            *range(self.lineshape.start, self.lineshape.stop),
        ]
        own = (
            group.start + index for group in (self.own_shifts_hz, self.own_widths_hz) for index in components
        )
        return [*of_all, *own]

    @classmethod
    def of(cls, components: int, variations: int, lineshape_terms: int, free_components: int) -> "Layout":
        taken = 0

        def take(count: int) -> slice:
            nonlocal taken
            taken += count
            return slice(taken - count, taken)

        return cls(
            amplitudes=take(components),
            phase_rad=take(1).start,
            delay_s=take(1).start,
            shift_hz=take(1).start,
            lorentz_hz=take(1).start,
            gauss_hz_squared=take(1).start,
            lipid_phase_rad=take(1).start,
            variations=take(variations),
            lineshape=take(lineshape_terms),
            own_shifts_hz=take(free_components),
            own_widths_hz=take(free_components),
            size=taken,
        )
