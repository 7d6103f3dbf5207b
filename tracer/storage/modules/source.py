"""A module as a file or the CEC list describes it, before any method has been applied."""

import math
from dataclasses import asdict, dataclass, field, replace

from tracer.errors import InputError
from tracer.physics.coefficients import Coefficients
from tracer.physics.datasheet import Datasheet, Iec60891, NoSolution
from tracer.physics.model import (
    CALIBRATED,
    METHODS,
    PVSYST,
    STC_PROCEDURES,
    TRANSLATIONS,
    Choices,
    ModuleModel,
    build_model,
    options_of,
)
from tracer.physics.mounting import CalibratedLight, SensorAgreement
from tracer.physics.other_ratings import stated_ratings
from tracer.storage.toml_file import suggest

_UNMET = 0.015  # of the power: more than a datasheet's rounding explains


@dataclass(frozen=True, slots=True)
class ModuleSource:
    """Read once, it gives a model by any method. Values are for the whole array."""

    place: str  # for messages
    name: str
    datasheet: Datasheet
    choices: Choices = field(default_factory=Choices)
    calibration: Coefficients | None = None
    iec60891: Iec60891 = field(default_factory=Iec60891)
    stc_procedure: str | None = None
    warnings: tuple[str, ...] = ()
    light: CalibratedLight = field(default_factory=CalibratedLight)
    sensor_agreement: SensorAgreement | None = None

    @classmethod
    def of(cls, model: ModuleModel, place: str) -> "ModuleSource":
        """What a model was solved from, as far as other methods can use it."""
        return cls(
            place,
            model.name,
            model.datasheet,
            calibration=model.coefficients if model.method == CALIBRATED else None,
            light=model.light,
            sensor_agreement=model.sensor_agreement,
        )

    @property
    def methods(self) -> tuple[str, ...]:
        """The methods on offer, the default first."""
        makers = (PVSYST,) if self.datasheet.pvsyst else ()
        return (CALIBRATED, *METHODS, *makers) if self.calibration else (*METHODS, *makers)

    @property
    def translations(self) -> tuple[str, ...]:
        """The laws on offer."""
        return (*TRANSLATIONS, PVSYST) if self.datasheet.pvsyst else TRANSLATIONS

    def model(self, wanted: Choices) -> ModuleModel:
        """The model by the `wanted` choices, which override the source's own."""
        given = {key: value for key, value in asdict(wanted).items() if value is not None}
        # A file's law and options were chosen for its method, and do not carry over to another.
        same_method = None in (wanted.method, self.choices.method)
        same_method |= wanted.method == self.choices.method
        choices = replace(self.choices if same_method else Choices(), **given)
        method = choices.method or self.methods[0]
        self.check(choices)
        try:
            model = self._solve(replace(choices, method=method))
        except NoSolution as reason:
            raise NoSolution(f"{self.place}: {method} has no solution: {reason}") from reason
        unused = tuple(
            f"{self.place}: {method} takes no {key}, so it is ignored."
            for key in ("ideality", "approach", "delta_i")
            if getattr(choices, key) is not None and key not in options_of(method)
        )
        return replace(
            model,
            iec60891=self.iec60891,
            stc_procedure=self.stc_procedure,
            warnings=self.warnings + unused + self._unmet(model),
        )

    def check(self, choices: Choices) -> None:
        """Refuse a name or a value that no method could use."""
        place = self.place
        for key, name, names in (
            ("method", choices.method, self.methods),
            ("translation", choices.translation, self.translations),
            ("stc_procedure", self.stc_procedure, STC_PROCEDURES),
        ):
            if name not in (None, *names):
                advice = suggest(str(name), names)
                if name == CALIBRATED == choices.method:
                    advice = "Use a file written by `tracer calibrate`."
                elif name == PVSYST and key != "stc_procedure":
                    advice = "It needs the maker's parameters: give a .PAN file."
                raise InputError(f"{place}: {key}: {name!r} is not available. {advice}")
        for key, value in (("ideality", choices.ideality), ("delta_i", choices.delta_i)):
            if value is not None and not 0 < value < math.inf:
                raise InputError(f"{place}: {key}: {value:g} is not possible. Give it above 0.")
        if choices.approach not in (None, 1, 2, 3, 4):
            raise InputError(f"{place}: approach: {choices.approach} is not one of 1, 2, 3, 4.")

    def _unmet(self, model: ModuleModel) -> tuple[str, ...]:
        """A warning for each rating away from STC that `auto` could not follow."""
        if (model.method, model.translation, model.ideality) != ("auto", "auto", None):
            return ()
        gaps = {
            row.key: model.at(row.irradiance, row.temperature).key_points().p_mp / row.p_mp - 1
            for row in stated_ratings(self.datasheet)
        }
        return tuple(
            f"{self.place}: {key}: the other ratings allow no model that meets it; this one is "
            f"{100 * gap:+.1f} % off there. Check the value."
            for key, gap in gaps.items()
            if abs(gap) > _UNMET
        )

    def _solve(self, choices: Choices) -> ModuleModel:
        if choices.method != CALIBRATED or self.calibration is None:
            return build_model(self.name, self.datasheet, choices)
        law, stc = choices.translation or "auto", self.calibration.stc
        model = ModuleModel(self.name, self.datasheet, CALIBRATED, law, stc, self.calibration)
        return replace(model, light=self.light, sensor_agreement=self.sensor_agreement)
