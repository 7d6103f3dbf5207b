"""The flags a record can carry: remarks on the measurement, not on the module."""

from collections.abc import Iterable

# Worth knowing; the numbers stand.
NOTES = {
    "isc_extrapolated": "The sweep did not reach 0 V, so Isc is extrapolated.",
    "voc_extrapolated": "The sweep did not reach 0 A, so Voc is extrapolated.",
    "outliers": "Some points lie far from the curve and were left out of the fit.",
    "limit_past_voc": "Points at a current limit past Voc were left out of the fit.",
    "reverse_bias": "Bypass diodes or cells conduct below 0 V, so those points were left out of "
    "the fit and the key points.",
    "invalid_points": "Points that are not numbers were left out.",
    "current_inverted": "Generated current was negative, so its sign was reversed.",
    "voltage_inverted": "The voltage was negative, so its sign was reversed.",
    "drift_corrected": "The irradiance changed a little in the sweep; currents were corrected.",
    "zero_corrected": "The ammeter read a current with the load off, which was subtracted.",
    "ripple_averaged": "The load swung a little, so each point is a mean of readings.",
    "retried": "An earlier attempt at this sweep was spoilt, and this is the repeat.",
    "sensor_gaps": "Some sensor readings failed; the others were used.",
    "temperature_from_air": "Cell temperature is estimated from air temperature and NOCT.",
    "no_irradiance": "There is no irradiance, so nothing is compared with the model.",
    "no_temperature": "There is no temperature, so nothing is compared with the model.",
    "model_rs_floored": "The translation law gave a negative Rs here, which was raised to 0.",
    "timezone_assumed": "The file gives no time zone, so its times were taken as UTC.",
    "sensors_adjusted": "A later sensor calibration was applied to irradiance or temperature.",
    "small_step": "The curve has a step that costs under 3 % of the power, as sound modules can.",
    "light_corrected": "The pyranometer's reading was corrected to effective irradiance.",
    "light_not_corrected": "The mounting or the rear irradiance is known, but was not applied: the "
    "time or its zone is unknown, or the module file was calibrated without it.",
    "mounting_from_calibration": "The mounting is the one the module file was calibrated with.",
    "mounting_mismatch": "The sun cannot give this irradiance at this time and mounting, so the "
    "reading was not corrected. Check the time zone, the site and the azimuth.",
    "no_rear_irradiance": "The module file was calibrated with rear irradiance; none was measured.",
    "lag_corrected": "The irradiance was changing, and was corrected for the sensor's lag.",
    "weather_joined": "Its conditions come from a logger's table.",
    "time_shifted": "Its time was corrected with `tracer shift`.",
    "rebuilt": "Its conditions were lost to damage, and rebuilt from what else the database held.",
    "snow_suspected": "The module is cold and gives far too little current, as under snow or "
    "frost.",
    "outside_calibration": "The calibration did not see this season, hour, irradiance or "
    "temperature, so the current is judged as if there were none.",
    "implied_conditions": "A reading is missing, so the curve's shape was diagnosed at the "
    "irradiance or temperature that the curve implies.",
    "multiple_peaks": "Power has more than one peak; the highest is reported.",
    "scan_rate_missed": "The instrument did not scan within 5 % of `scan_rate`.",
    "not_stabilised": "The tracked power did not become steady, so there is no stabilised power.",
    "own_hysteresis": "The two sweep directions disagree, as a perovskite's do. That is no fault.",
    "metastable": "A perovskite's output changes reversibly through the day, so a difference from "
    "its module file is no finding.",
    "own_shape": "The curve's shape, such as an S-shaped kink, is the device's own. One diode does "
    "not describe it, but its key points stand.",
}

# The sweep is not "good": trends and calibration leave it out.
DOUBTS = {
    "poor_fit": "The single-diode model does not fit this curve, so its parameters mean little.",
    "isc_uncertain": "The sweep stopped far from 0 V; Isc is a long extrapolation or unknown.",
    "voc_uncertain": "The sweep stopped far from 0 A; Voc is a long extrapolation or unknown.",
    "mpp_uncertain": "Too few points lie around the maximum to place it well.",
    "incomplete": "The sweep was interrupted.",
    "irradiance_drift": "The irradiance changed too much during the sweep to correct for.",
    "hysteresis": "The two sweep directions disagree. For a perovskite, name that "
    "technology in the module file.",
    "fast_sweep": "The sweep was too fast for cells that store so much charge, so Pmp and the knee "
    "are wrong. Sweep more slowly, or into a larger capacitor.",
    "irradiance_unsteady": "The logger's irradiance changed by over 3 % from row to row around the "
    "sweep.",
    "unsettled": "Some points were still changing when they were recorded.",
    "oscillation": (
        "The load oscillated. Shorten and twist its leads, slow its voltage loop, or fit a damper."
    ),
    "setpoints_missed": (
        "The load did not reach its setpoints. Check its mode, its limits and its sense leads."
    ),
    "ammeter_offset": "The ammeter read a large current with the load off. Have it calibrated.",
    "current_limited": "The instrument reached its current limit.",
    "voltage_limited": "The voltage was beyond the range of the instrument.",
    "instrument_fault": "The instrument reported a fault of its own during the sweep.",
    "irradiance_sensor_fault": "The irradiance sensor gave no valid reading.",
    "sensor_lagging": "The irradiance changed faster than the sensor can follow.",
    "temperature_sensor_fault": "A temperature sensor gave no valid reading.",
    "temperature_spread": "The module's temperature sensors disagree.",
    "implausible_conditions": "The irradiance or temperature is outside what a module can see.",
    "irradiance_sensor_stuck": "The irradiance sensor is stuck: its reading stayed the same while "
    "Isc showed irradiance changing.",
    "temperature_sensor_stuck": "The thermometer is stuck: its reading stayed the same while Voc "
    "showed the temperature changing.",
    "temperature_sensor_suspect": "The thermometer reads too low for a module in the sun, and Voc "
    "says so too. It has probably come off the module.",
    "impossible_time": "The clock was wrong: the sweep cannot have been taken at this time.",
    "excluded": "It was left out with `tracer exclude`.",
    "damaged": "The stored points have changed since they were written.",
    "file_disagrees": "The points are far from the Isc, Jsc, Voc or Pmp that their file states; "
    "check the units.",
    "grazing_sun": "The sun grazes the module, so the effective irradiance may be 15 % out.",
    "low_irradiance": "The irradiance is too low for the sensors and the model to be trusted.",
}

# Said beside a fit's intervals where nothing measured the light during the sweep.
UNKNOWN_DRIFT = (
    "A steady drift of irradiance looks like a change of IL and Rsh, and is not in their intervals."
)


def doubts(flags: Iterable[str]) -> tuple[str, ...]:
    """Those of `flags` that make a sweep unreliable. A flag unknown to this version counts.

    A poor fit is no doubt where the shape is the device's own.
    """
    flags = tuple(flags)
    excused = "poor_fit" if "own_shape" in flags else None
    return tuple(flag for flag in flags if flag not in NOTES and flag != excused)


def is_good(status: str, flags: Iterable[str]) -> bool:
    """Whether a sweep's numbers can be relied on: it was fitted, and carries no doubt."""
    return status == "ok" and not doubts(flags)


def explain(flag: str) -> str:
    """A sentence for a flag."""
    return NOTES.get(flag) or DOUBTS.get(flag, flag)
