"""What a datasheet says of a module, or of an array of equal modules."""

from dataclasses import dataclass, replace

from tracer.errors import InputError
from tracer.physics.diode import STC_TEMPERATURE, thermal_voltage

AngleTable = tuple[tuple[float, float], ...]  # angle of incidence in °, and the share that enters


class NoSolution(InputError):
    """A method cannot describe this datasheet. The message says why."""


@dataclass(frozen=True, slots=True)
class Pvsyst:
    """The parameters of the maker's own model, from a .PAN file. Resistances are in Ω."""

    ideality: float
    resistance_series: float
    resistance_shunt: float
    dark_shunt: float
    shunt_exponent: float = 5.5
    ideality_per_kelvin: float = 0.0
    band_gap: float = 1.121  # eV
    recombination: float = 0.0  # V, d²/μτ of a thin film

    def scaled(self, ohms: float) -> "Pvsyst":
        """For an array with `ohms` times the resistances."""
        return replace(
            self,
            resistance_series=self.resistance_series * ohms,
            resistance_shunt=self.resistance_shunt * ohms,
            dark_shunt=self.dark_shunt * ohms,
        )


@dataclass(frozen=True, slots=True)
class Datasheet:
    """Values at STC, in A, V, W and Ω, for the whole array: `series` and `parallel` are applied."""

    cells_in_series: int
    i_sc: float
    v_oc: float
    i_mp: float
    v_mp: float
    p_mp: float  # the nameplate, which may differ from Vmp·Imp
    alpha_sc: float  # A/K
    beta_voc: float  # V/K
    gamma_pmp: float | None = None  # W/K
    noct: float | None = None  # °C
    technology: str | None = None
    r_s0: float | None = None  # −dV/dI at open circuit
    r_sh0: float | None = None  # −dV/dI at short circuit
    bypass_diodes: int | None = None  # along one string
    series: int = 1
    parallel: int = 1
    bifaciality: float | None = None  # rear over front, at STC
    area: float | None = None  # m²
    angle_table: AngleTable | None = None
    low_light_efficiency: float | None = None  # at 200 W/m² and 25 °C, in % of that at STC
    p_mp_nmot: float | None = None  # at 800 W/m² and `noct`
    pvsyst: Pvsyst | None = None

    @property
    def thermal_voltage(self) -> float:
        """Ns·kT/q at STC in V: nNsVth for an ideality factor of 1."""
        return self.cells_in_series * thermal_voltage(STC_TEMPERATURE)

    @property
    def fill_factor(self) -> float:
        """Vmp·Imp over Voc·Isc."""
        return self.v_mp * self.i_mp / (self.v_oc * self.i_sc)

    @property
    def is_perovskite(self) -> bool:
        """Whether the cells respond slowly, and change reversibly through the day."""
        return self.technology == "perovskite"

    def wired(self, series: int, parallel: int) -> "Datasheet":
        """The same modules, as `parallel` strings of `series` each."""
        volts, amps = series / self.series, parallel / self.parallel
        return replace(
            self,
            cells_in_series=round(self.cells_in_series * volts),
            i_sc=self.i_sc * amps,
            v_oc=self.v_oc * volts,
            i_mp=self.i_mp * amps,
            v_mp=self.v_mp * volts,
            p_mp=self.p_mp * volts * amps,
            alpha_sc=self.alpha_sc * amps,
            beta_voc=self.beta_voc * volts,
            gamma_pmp=_times(self.gamma_pmp, volts * amps),
            r_s0=_times(self.r_s0, volts / amps),
            r_sh0=_times(self.r_sh0, volts / amps),
            bypass_diodes=self.bypass_diodes and round(self.bypass_diodes * volts),
            area=_times(self.area, volts * amps),
            p_mp_nmot=_times(self.p_mp_nmot, volts * amps),
            pvsyst=self.pvsyst.scaled(volts / amps) if self.pvsyst else None,
            series=series,
            parallel=parallel,
        )


@dataclass(frozen=True, slots=True)
class Iec60891:
    """The coefficients that IEC 60891 needs to translate a curve. None stands for unknown."""

    rs: float | None = None  # Ω, procedure 1
    kappa: float | None = None  # Ω/K, procedure 1
    rs_prime: float | None = None  # Ω, procedure 2
    kappa_prime: float | None = None  # Ω/K, procedure 2
    b1: float | None = None  # procedure 2
    b2: float | None = None  # procedure 2

    def scaled(self, volts: float, amps: float) -> "Iec60891":
        """For an array with `volts` times the voltage and `amps` times the current."""
        ohms = (self.rs, self.kappa, self.rs_prime, self.kappa_prime)
        rs, kappa, rs_prime, kappa_prime = (_times(x, volts / amps) for x in ohms)
        return Iec60891(rs, kappa, rs_prime, kappa_prime, self.b1, self.b2)


def _times(value: float | None, factor: float) -> float | None:
    return None if value is None else value * factor
