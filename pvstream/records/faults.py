"""The catalogue of faults: one entry for each kind, which the alarms, the daily job and the console all read.

To add a kind, enter it here, write the check that finds it, and add a test. The order is that of the lines of loss.
"""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, NamedTuple


class Words(NamedTuple):
    """What an alarm says after its subject, and what to do. The detector fills in the braces."""

    summary: str
    action: str


class Fmeca(NamedTuple):
    """How a recommendation is ranked, each score from 0 to 1. The form is that of Livera et al., the values ours."""

    subsystem: str
    severity: float
    """What it does to output and safety."""
    occurrence: float
    """How often such faults come."""
    hiddenness: float
    """How long it would go unnoticed."""
    recoverable: float = 1.0
    """The share of the loss that a visit can end."""
    repair_cost: float = 0.0
    """Of parts and work, beyond the visit. It depends on the plant and the currency, so it is the user's to set."""


@dataclass
class Fault:
    name: str
    label: str
    """What people see, wherever the fault is shown."""
    number: int = 0
    """For a kind that raises alarms, the next free number. Checkpoints hold it, so it never changes."""
    family: str = ""
    """Kinds of one family are views of one fault, which keeps its id when its kind changes. By default, its own."""
    summary: str = ""
    action: str = "None"
    causes: dict[str, Words] = field(default_factory=dict)
    """Other words for an alarm, by the `cause` in its evidence, or by its `check` and `cause`."""
    line: str = ""
    """Its name in the daily job's tables, where that is not `name`."""
    loss: Literal["daily", "slow", None] = "daily"
    """Whether its loss is told from one day's readings, or over weeks and years. None has no line of loss."""
    evidence: str = "{short:.0%} below its expected power for {hours:.1f} h{ratios}"
    """What the daily job says of one day."""
    needs: str = ""
    """The readings that the daily job's check for it takes."""
    bring: tuple[str, ...] = ()
    """The tools and parts that a visit for it takes."""
    fmeca: Fmeca | None = None
    """None if no visit mends it, so that it makes no recommendation."""
    pause_days: int = 0
    """The days clear of it that one fault may span."""
    recurs: bool = False
    """Whether it comes and goes by nature, so that one clear day does not show it mended."""

    @property
    def advice(self) -> str:
        """The action of a recommendation that has no alarm."""
        return self.words("", "recurring").action

    def words(self, check: str, cause: str) -> Words:
        return self.causes.get(f"{check} {cause}") or self.causes.get(cause) or Words(self.summary, self.action)


CATALOGUE: dict[str, Fault] = {}


def _enter(fault: Fault) -> int:
    """Returns its number, by which compiled code knows it."""
    fault.family, fault.line = fault.family or fault.name, fault.line or fault.name
    CATALOGUE[fault.name] = fault
    return fault.number


_POWER_AND_LIGHT = "power, with irradiance or a sibling"
_DC_AND_LIGHT = "v_dc, i_dc and irradiance"
_SEE_TO_SENSOR = "Clean the irradiance sensor, and check its alignment and cable"
_FIND_THE_LOSS = "Read the inverter's log for trips and derating; then check the string fuses, and look for dirt"
_SEE_TO_STRING = "Check this string's fuse, switch and connectors"
_WEAK_STRING = "carries {loss} less current than usual beside the other strings of {inverter}"
_MEASURE_GRID = "Measure the voltage at the inverter and at the meter: mend the AC cable, or call the grid operator"
_COOL_INVERTER = "Test the inverter's fan, and clear its vents and filters"
_CORRECT_UNIT = "Correct the unit or scale factor in the logger"
_CHECK_NAMEPLATE = "Check pdc0 in the registry and that every string is connected; if all is right, set `relearn_from`"
_METER, _CLAMP, _MEGGER, _CAMERA = "multimeter", "DC clamp meter", "insulation tester", "thermal camera"
_LAPTOP, _FUSES, _FILTERS = "laptop with the service login", "string fuses", "air filters and a brush"

# fmt: off
OUTAGE = _enter(Fault(
    "outage", "Outage", 1, line="shutdown", fmeca=Fmeca("inverter", 1.0, 0.6, 0.2), needs=_POWER_AND_LIGHT,
    bring=(_METER, _LAPTOP, "AC fuses"),
    summary="makes no power in good sun",
    action="Check the inverter's error code, its AC breaker and its DC isolator",
    evidence="No power for {hours:.1f} h of daylight",
    causes={
        "whole_plant": Words("makes no power although the sun is up, and nothing in the plant shows light: a blackout",
                             "Check the grid connection and the main breaker, or ask the grid operator"),
        "trips": Words("stops for minutes at a time in good sun",
                       "Read the inverter's log for the cause of its trips, and check the AC terminals"),
        "overvoltage": Words("stops when the grid's voltage is high", _MEASURE_GRID),
        "hot": Words("stops when its inverter is hot", _COOL_INVERTER),
        "unused": Words("has never shown power or voltage, like an input with nothing connected",
                        "If nothing is connected, set `retired` in the registry; otherwise check the DC isolator"),
    },
))
LATE_START = _enter(Fault(
    "late_start", "Late start", 7, "outage", fmeca=Fmeca("inverter", 0.6, 0.5, 0.6), pause_days=10, recurs=True,
    bring=(_MEGGER, _LAPTOP),
    summary="has not started today, in good sun",
    action="Read the inverter's log; if it waits for morning damp to dry, test the insulation",
    evidence="No power for the first {hours:.1f} h of daylight", needs=_POWER_AND_LIGHT,
))
_enter(Fault(
    "overheating", "Overheating", fmeca=Fmeca("inverter", 0.7, 0.4, 0.6), pause_days=5, recurs=True,
    bring=(_FILTERS, _CAMERA),
    action="Clear the inverter's vents and filters, and shade or ventilate its housing", needs="temp_inverter",
    evidence="{short:.0%} below its expected power for {hours:.1f} h, with the inverter at up to {hottest:.0f} °C",
))
_enter(Fault(
    "fan_failure", "Fan failure", family="overheating", fmeca=Fmeca("inverter", 0.8, 0.4, 0.8), pause_days=5,
    bring=("spare fan", _FILTERS),
    recurs=True, action="Test the inverter's fan, and replace it",
    evidence="The inverter warms {warming:.1f} times as much with load as it used to, up to {hottest:.0f} °C",
    needs="temp_inverter and temp_air under a changing load, and some days of them before",
))
_enter(Fault(
    "low_efficiency", "Low efficiency", fmeca=Fmeca("inverter", 0.5, 0.3, 0.9), pause_days=3,
    bring=(_CAMERA, "torque wrench"),
    action="Check the inverter's terminals for heat, and have its power stage tested",
    evidence="The inverter's efficiency is {efficiency:.1%}, against its usual {usual:.1%}",
    needs="v_dc and i_dc, and some days of them before",
))
_enter(Fault(  # the inverter's own DC meter may be what is off, so only half is taken as recoverable
    "below_datasheet", "Below data sheet", fmeca=Fmeca("inverter", 0.4, 0.2, 1.0, 0.5), pause_days=20,
    bring=(_METER, _CLAMP),
    action="Check the inverter's DC readings with a meter; if they are right, have it tested under its warranty",
    evidence="The inverter's usual efficiency is {usual:.1%}, which is {under_sheet:.1%} below its data sheet",
    needs="v_dc, i_dc, and in the registry eta_inv_nom or an inverter_model of the CEC table",
))
CLIPPING = _enter(Fault(
    "clipping", "Clipping", 11, needs=_POWER_AND_LIGHT,
    summary="is held flat while the light allows more, as at its inverter's limit",
    action="None, unless the level is below the inverter's rating: then check its cooling",
    evidence="The light allowed more than the inverter's limit for {hours:.1f} h",
))
CURTAILMENT = _enter(Fault(
    "curtailment", "Curtailment", 10, needs="p_limit",
    summary="is held at the limit set by the grid or the operator",
    evidence="The light allowed more than p_limit for {hours:.1f} h",
    causes={"held_back": Words("is held back with the rest of its plant, as by an export limit or a full battery",
                               "None if that is intended; send `p_limit` to make it certain")},
))
DERATING = _enter(Fault(
    "derating", "Derating", 13, "underperformance", fmeca=Fmeca("inverter", 0.6, 0.5, 0.6), pause_days=5, recurs=True,
    bring=(_LAPTOP, _METER, _FILTERS),
    summary="makes {loss} too little: its inverter holds back, with low current at raised voltage{beside}",
    action="Read the inverter's log for the cause: heat, the grid's voltage or a limit in its settings",
    causes={"hot": Words("makes {loss} too little: its inverter is hot, and holds back", _COOL_INVERTER),
            "overvoltage": Words("makes {loss} too little: its inverter holds back at a high grid voltage",
                                 _MEASURE_GRID)},
    needs=_DC_AND_LIGHT,
))
OPEN_STRING = _enter(Fault(
    "open_string", "Open string", 3, "underperformance", line="string_drop", fmeca=Fmeca("strings", 0.8, 0.7, 0.7),
    bring=(_CLAMP, _FUSES, "connectors and a crimping tool"),
    summary="makes {loss} too little: its current is low and its voltage normal{beside}{strings}",
    action="Check the string fuses and connectors", needs=_DC_AND_LIGHT, pause_days=3,
    causes={
        "dead_string": Words("carries no current, while other strings of {inverter} do", _SEE_TO_STRING),
        "string": Words(_WEAK_STRING + ", as with one of the strings on its input open", _SEE_TO_STRING),
    },
))
SHORT_CIRCUIT = _enter(Fault(
    "short_circuit", "Short circuit", 4, "underperformance", fmeca=Fmeca("modules", 0.9, 0.3, 0.8), pause_days=3,
    bring=(_CAMERA, _MEGGER, _METER),
    summary="makes {loss} too little: its voltage is low and its current normal{beside}{modules}",
    action="Look for shorted or bypassed modules with a thermal camera, and test the insulation", needs=_DC_AND_LIGHT,
))
_enter(Fault(
    "tracker", "Stuck tracker", family="underperformance", fmeca=Fmeca("tracker", 0.7, 0.5, 0.4), pause_days=3,
    bring=(_METER, _LAPTOP, "inclinometer"),
    action="Check the tracker's motor, controller and stow signal",
    evidence="{short:.0%} below its expected power for {hours:.1f} h, as a plane that stands still would be",
    needs="the plant's position, and irradiance from a sensor on a tracker",
))
UNDERPERFORMANCE = _enter(Fault(
    "underperformance", "Underperformance", 6, fmeca=Fmeca("array", 0.5, 0.5, 0.7), pause_days=3,
    bring=(_CLAMP, _METER, _FUSES, _LAPTOP),
    summary="makes {loss} too little, and its current and voltage do not show why",
    action="Read the inverter's log for derating, then inspect the array",
    causes={
        "no_sibling": Words("makes {loss} too little; the cause is unknown, as no healthy sibling can be compared",
                            "Check the irradiance sensor, then measure each string's current and voltage"),
        "no_electrics": Words("makes {loss} too little; the cause is unknown, as it reports no current and voltage",
                              "Measure each string's current and voltage"),
        "all_siblings": Words(
            "makes {loss} too little for the measured irradiance, and so do its siblings",
            "Look for what they share: dirt, a tracker, a grid limit, or an irradiance sensor that reads high"),
        "neighbours": Words("makes {loss} too little beside its neighbours{beside}", _FIND_THE_LOSS),
        "satellite": Words("makes {loss} too little for the irradiance given for its plant", _FIND_THE_LOSS),
        "clear_days": Words("makes {loss} less in sunshine than on its own clear days before", _FIND_THE_LOSS),
        "string": Words(_WEAK_STRING, "Look for plants, dirt or damage on its modules, and measure its current"),
        "varying": Words("makes {loss} too little, by a share that changes through the day",
                         "Look for a stalled tracker or new shade, and read the inverter's log for derating"),
        "weak": Words("makes {loss} less for its nameplate than its siblings do for theirs", _CHECK_NAMEPLATE),
    },
))
_enter(Fault(  # often it is the nameplate that is wrong, or the modules that are old, so little is recoverable
    "below_nameplate", "Below nameplate", fmeca=Fmeca("array", 0.3, 0.3, 0.9, 0.25), pause_days=20,
    bring=(_CLAMP, "string plan"),
    action=_CHECK_NAMEPLATE, evidence="For its nameplate it makes {weak:.0%} less than its siblings",
))
SHADING = _enter(Fault(
    "shading", "Shading", 5, "underperformance", fmeca=Fmeca("modules", 0.2, 0.6, 0.5, 0.5), pause_days=20, recurs=True,
    bring=("pruning tools", "soft brush"),
    summary="makes {loss} too little: its current and voltage are both off{beside}",
    action="Look for new shade, leaves or dirt on the modules", needs="power and irradiance",
    causes={"recurring": Words("loses {loss} to shade at this time on most days",
                               "None now; see at the next visit whether the obstacle can be moved or trimmed")},
))
SNOW = _enter(Fault(
    "snow", "Snow", 9, needs="temp_module or temp_air",
    summary="makes little or nothing in the cold, as under snow", action="None, unless clearing it would pay",
    evidence="{short:.0%} below its expected power for {hours:.1f} h in the cold, as under snow",
))
_enter(Fault(
    "soiling", "Soiling", loss="slow", fmeca=Fmeca("modules", 0.3, 0.9, 0.6), action="Wash the modules",
    bring=("soft brush", "demineralised water"),
))
_enter(Fault("degradation", "Degradation", loss="slow"))
_enter(Fault("unexplained", "Unexplained", loss="slow"))
_enter(Fault(
    "peer_outlier", "Peer outlier", loss=None, fmeca=Fmeca("array", 0.3, 0.5, 0.8), pause_days=2,
    bring=(_CLAMP,),
    action="Compare the array with its siblings at the next visit", needs="four arrays that report",
))
BAD_SENSOR = _enter(Fault(
    "sensor", "Sensor fault", 8, loss=None, fmeca=Fmeca("monitoring", 0.3, 0.5, 0.7), pause_days=5,
    bring=("cleaning cloth", "reference irradiance meter", _LAPTOP),
    action="Clean the sensor, and check its alignment, cable and scale factor",
    evidence="Its irradiance or power reading cannot be believed for {hours:.1f} h",
    causes={
        "too_much": Words("makes more than the measured irradiance allows", _SEE_TO_SENSOR),
        "reads_low": Words("reads far less light than its arrays turn into power", _SEE_TO_SENSOR),
        "reads_high": Words("reads more light than its sky can give", "Check its calibration factor and unit"),
        "missing": Words("gives no value in daylight", _SEE_TO_SENSOR),
        "irradiance frozen": Words("repeats one value", "Restart the logger, and check the sensor's cable"),
        "frozen": Words("repeats one power value, which the light or its DC side does not allow",
                        "Restart the logger, and check its link to the inverter"),
        "unit_high": Words("reports about 1,000 times its power, probably in mW and not W", _CORRECT_UNIT),
        "unit_low": Words("reports about a thousandth of its DC power, probably in kW and not W", _CORRECT_UNIT),
        "reversed": Words("reports negative power while its DC side is healthy",
                          "Turn the meter's current transformer round, or change the sign in the logger"),
        "below_dc": Words("reports far less power than its DC side delivers",
                          "Check the meter, and its scale factor in the logger"),
        "hung": Words("repeats all its values, as a logger that hangs does",
                      "Restart the logger, and check its link to the inverter"),
        "too_high": Words("reports more power than it can make",
                          "Check the meter's scale factor in the logger, and pdc0 in the registry"),
    },
))
NO_SIGNAL = _enter(Fault(
    "no_signal", "No signal", 2, loss=None, fmeca=Fmeca("monitoring", 0.5, 0.8, 0.2),
    bring=(_LAPTOP, _METER, "spare data cable"),
    summary="sends no power value in daylight",
    action="Check the inverter's link to the logger, and that the inverter is on",
    evidence="No power value for {hours:.1f} h of daylight",
    causes={
        "whole_plant": Words("sends nothing in daylight",
                             "Check the logger, its power supply and its network connection"),
        "string": Words("sends no current while {inverter} works", "Check the string monitor's link to the logger"),
    },
))
_enter(Fault(
    "early_warning", "Early warning", 12, loss=None, fmeca=Fmeca("inverter", 0.6, 0.3, 0.9),
    bring=(_CAMERA, _LAPTOP),
    action="Inspect the array and its inverter at the next visit",
))
# fmt: on

BY_NUMBER = {fault.number: fault for fault in CATALOGUE.values() if fault.number}
BY_LINE = {fault.line: fault for fault in CATALOGUE.values()}
KINDS = tuple(BY_NUMBER[number].name for number in sorted(BY_NUMBER))
"""The kinds of alarm, in the order of their numbers."""

if TYPE_CHECKING:
    Kind = str
else:
    Kind = Literal[KINDS]
