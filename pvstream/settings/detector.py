"""The types and limits of conf/defaults.toml."""

from typing import Annotated

from pydantic import Field

from pvstream.settings.base import Count, Minutes, Positive, Section, Share


class Ticks(Section):
    late_hours: Annotated[float, Field(ge=1, le=720)]
    wait_minutes: Minutes
    grace_minutes: Minutes
    patience_minutes: Minutes
    jump_minutes: Minutes
    ahead_minutes: Positive


class Signal(Section):
    silence_minutes: Minutes
    asleep_minutes: Minutes
    light_irradiance: Positive
    light_output: Share
    sun_elevation: Positive
    live_hours: Positive


class Ra(Section):
    days: Annotated[float, Field(ge=1, le=366)]
    min_irradiance: Positive
    abrupt_change: Positive
    band_width: Annotated[float, Field(ge=1)]
    min_days: Count
    min_samples: Annotated[int, Field(ge=3)]
    min_span: Positive
    min_ratio: Positive
    max_ratio: Positive
    max_error: Positive
    reach: Positive


class Knn(Section):
    neighbours: Count
    days: Positive
    loss: Share
    reach: Positive


class Paper(Section):
    band: Share
    points: Count
    low_ratio: Share
    dead_ratio: Share


class Usual(Section):
    days: Annotated[float, Field(ge=1, le=90)]
    min_output: Share
    bad_day: Share
    doubtful_day: Share
    first_day_spread: Share
    spread_memory: Share
    stale_spread: Share


class Witness(Section):
    good_sun: Share
    good_irradiance: Positive
    zero_output: Share
    outage_minutes: Minutes
    late_start_minutes: Minutes
    late_start_longest: Minutes
    blackout_minutes: Minutes
    low_sun: Positive
    steady_spread: Share
    large_loss: Share
    large_voltage: Share
    large_spreads: Positive
    large_minutes: Minutes
    common_minutes: Minutes
    small_loss: Share
    small_voltage: Share
    small_spreads: Positive
    small_minutes: Minutes
    recovery_minutes: Minutes
    recovery_spreads: Positive
    string_dead_minutes: Minutes
    string_loss: Share
    string_minutes: Minutes
    weak_ratio: Share
    weak_minutes: Minutes
    sensor_ratio: Annotated[float, Field(gt=1)]
    sensor_minutes: Minutes
    sensor_call_minutes: Minutes
    snow_temperature: float
    thaw_degree_hours: Positive
    shade_loss: Share


class Nightly(Section):
    days: Annotated[int, Field(ge=28, le=90)]
    reach_km: Positive
    neighbours: Annotated[int, Field(ge=1, le=20)]
    max_spread: Share
    neighbour_loss: Annotated[float, Field(gt=0, le=0.4)]
    clear_day_loss: Annotated[float, Field(gt=0, le=0.4)]


class Alarms(Section):
    together_minutes: Minutes
    critical_kwh_per_day: Positive
    sun_hours: Positive
    memory_days: Positive


class Visit(Section):
    cost: Annotated[float, Field(ge=0, allow_inf_nan=False)]
    hours: Positive
    blind_hours: Positive
    return_days: Annotated[int, Field(ge=1, le=7)]
    regret: Positive
    payback_years: Positive


class Status(Section):
    curtailed: tuple[str | int, ...]
    hot: tuple[str | int, ...]
    overvoltage: tuple[str | int, ...]


class Topics(Section):
    readings: str
    alarms: str
    rejects: str
    partitions: Count


class Stream(Section):
    shards: Annotated[int, Field(ge=1, le=4096)]
    trigger_seconds: Annotated[float, Field(ge=0)]
    batch_messages: Count
    batch_readings: Count
    models_megabytes: Positive
    java_options: str
    driver_memory: Annotated[str, Field(pattern=r"^\d+[mg]$")]


class Refit(Section):
    hour: Annotated[int, Field(ge=0, le=23)]
    arrays_per_task: Count


class Retention(Section):
    readings_days: Annotated[int, Field(ge=0, le=36_500)]
    models_days: Annotated[int, Field(ge=1, le=10_000)]
    rejects_days: Annotated[int, Field(ge=1, le=10_000)]
    history_hours: Annotated[int, Field(ge=0)]


class Health(Section):
    budget_seconds: Positive
    least_judged: Share
    refit_hours: Positive
    metrics_port: Annotated[int, Field(ge=0, le=65535)]
    metrics_host: str
