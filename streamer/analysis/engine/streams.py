"""The streams that are connected, and what their coming and going does to the analysis."""

from collections.abc import Callable, Mapping
from contextlib import nullcontext
from functools import partial
from typing import Any

from msgspec.structs import replace

from streamer.amplifiers.declared import declared_lag_s, is_unreferenced, narrow_band
from streamer.amplifiers.flags import flags_of
from streamer.amplifiers.found import NO_FILTER, Found, band_in_words
from streamer.amplifiers.labels import is_group, may_see_light
from streamer.amplifiers.profiles import Profile, apply_profile, find_profile
from streamer.analysis.engine.message_log import MessageLog
from streamer.analysis.engine.reference import referenced
from streamer.analysis.engine.status import StatusReporter
from streamer.analysis.engine.steady import SteadyMode
from streamer.analysis.engine.transient import TransientMode
from streamer.analysis.estimation.own import Guarded
from streamer.analysis.refusal import Refusal
from streamer.analysis.signal.eeg import EegStream, light_stream
from streamer.analysis.signal.windows import trial_cycles
from streamer.analysis.timing.photodiode import LightSensor
from streamer.analysis.timing.sampled_stream import SampledStream
from streamer.analysis.timing.sensor_search import SensorSearch
from streamer.analysis.timing.stimulus import Pending
from streamer.errors import UserError
from streamer.inputs import ClockOffset, Connected, Lost, Role, Stream
from streamer.settings import OWN, OwnMethod, Settings, frequencies_hz, typed_values

_LOST = Refusal("no_data", "The stream was lost before the window was complete.")
# With a light sensor and no marker stream named, how long to wait for one before doing without.
_MARKERLESS_S = 2.0
# A header that declares more has its lag in another unit than seconds.
_MOST_LAG_S = 1.0


class EngineStreams:
    """`given` are the user's settings; a device profile goes beneath them once the amplifier is known.

    `eeg` and `mode` are those of the latest amplifier, which is among `sampled` while it is connected.
    `settings` include what has been `found` in the source. `on_settled` hears of each change of the two.
    """

    def __init__(
        self, given: Mapping[str, Any], log: MessageLog, status: StatusReporter, *, live: bool
    ) -> None:
        self._given = typed_values(given)
        self._own: Guarded | None = None
        self._not_loaded: str | None = None
        if isinstance(method := Settings(**self._given).method, OwnMethod):
            # Settings are stored, so they hold only the record of its name.
            self._own, self._given["method"] = Guarded(method, status.warn), str(method)
        elif method.startswith(OWN):
            self._not_loaded = self._given.pop("method").removeprefix(OWN)
        self.settings = Settings(**self._given)
        for hz in frequencies_hz(self.settings).values():
            trial_cycles(self.settings, hz)  # refused now, and not once an amplifier has come
        self.profile: Profile | None = None
        self.found = Found()
        self.on_settled: Callable[[], None] = lambda: None
        self._sensor_column: int | None = None
        self.eeg: EegStream | None = None
        self.mode: TransientMode | SteadyMode | None = None
        self.sampled: dict[Role, SampledStream] = {}
        self.markers: Stream | None = None
        self.marker_offset_s = 0.0
        self._clocks_s: dict[Role, float] = {}
        self._declared_s: dict[Role, float] = {}
        self._lags_s: dict[Role, float] = {}
        self.had: set[Role] = set()
        # Whether a first stream that does not fit the settings is only warned of, as a later one is.
        self.outlasts_unfit = False
        self.pending = Pending()
        self._log, self._status, self._live = log, status, live

    @property
    def roles(self) -> tuple[Role, ...]:
        """The streams that the settings call for."""
        settings = self.settings
        no_markers = settings.trigger is not None or (settings.markers or "").strip().casefold() == "none"
        wanted: dict[Role, object] = {
            "eeg": True,
            "markers": not no_markers,
            "photodiode": settings.photodiode_stream,
        }
        return tuple(role for role, is_wanted in wanted.items() if is_wanted)

    @property
    def present(self) -> set[Role]:
        """The streams that are connected, or not needed after all."""
        return {*self.sampled, "markers"} if self.markers or self.markerless else {*self.sampled}

    @property
    def connected_eeg(self) -> EegStream | None:
        return self.eeg if "eeg" in self.sampled else None

    @property
    def markerless(self) -> bool:
        """Whether every change of light is a stimulus."""
        settings, eeg = self.settings, self.connected_eeg
        if settings.photodiode is None or settings.trigger is not None or "markers" in self.had or not eeg:
            return False
        waited = not self._live or eeg.timeline.count > _MARKERLESS_S * eeg.rate_hz
        return "markers" not in self.roles or (settings.markers is None and waited)

    def update(self, item: Connected | Lost | ClockOffset) -> None:
        if isinstance(item, ClockOffset):
            self._clocks_s[item.role] = item.offset_s
        else:
            self._drop(item.role)
            if isinstance(item, Connected):
                self._connect(item.role, item.stream)
        for role, clock_s in self._clocks_s.items():
            offset_s = clock_s - self._lags_s.get(role, 0.0)
            if role == "markers":
                self.marker_offset_s = offset_s
            elif role in self.sampled:
                self.sampled[role].offset_s = offset_s
        if self.eeg:
            self.eeg.onsets.arrivals.expected_s = self._lags_s.get("eeg", 0) - self._lags_s.get("markers", 0)

    def settle(self, why: Refusal) -> None:
        """Finish all pending work with the samples that there are."""
        for stream in self.sampled.values():
            stream.timeline.closed = why
        self.pending.advance()
        for stream in self.sampled.values():
            stream.timeline.closed = None

    def new_mode(self, settings: Settings, eeg: EegStream) -> None:
        """Begin with empty averages."""
        mode = SteadyMode if settings.frequency else TransientMode
        with self._own.rehearsing(settings) if self._own else nullcontext(settings) as own:
            self.mode = mode(own, eeg, self._log, self.pending, self._status)

    def _connect(self, role: Role, stream: Stream) -> None:
        try:
            if role == "markers":
                self.markers = stream
                self._status.describe(markers=stream.name)
                if self.eeg:
                    self.eeg.onsets.arrivals.restart()
            elif role == "eeg":
                self._connect_eeg(stream)
            else:
                self.sampled[role] = light_stream(self.settings, apply_profile(None, stream))
        except UserError as error:
            if role not in self.had and not self.outlasts_unfit:
                raise
            self._status.warn(f"unfit:{role}", f"{stream.name!r} has returned, but cannot be used. {error}")
            return
        self.had.add(role)
        self._clocks_s[role], self._declared_s[role] = 0.0, declared_lag_s(stream)
        self._take_declared_lags()
        self._status.warn(f"unfit:{role}", None)
        if self.eeg and "photodiode" in self.sampled:
            self.eeg.onsets.light = self.sampled["photodiode"]

    def _take_declared_lags(self) -> None:
        settings, text = self.settings, None
        lags_s = {role: lag_s for role, lag_s in self._declared_s.items() if lag_s}
        shown = " and ".join(f"{1000 * lag_s:g} ms for {role}" for role, lag_s in lags_s.items())
        if settings.photodiode and not (settings.photodiode_stream or self.found.photodiode):
            # Latencies do not depend on them, and the measured lag must be all that --delay-ms will need.
            lags_s = {}
        elif any(abs(lag_s) > _MOST_LAG_S for lag_s in lags_s.values()):
            text = f"A stream's header declares a lag that cannot be right: {shown}. It is ignored."
            lags_s = {role: lag_s for role, lag_s in lags_s.items() if abs(lag_s) <= _MOST_LAG_S}
        if (
            lags_s
            and settings.delay_ms != settings.centre_ms
            and (settings.photodiode or not settings.trigger)
        ):
            whole_ms = 1000 * (
                lags_s.get("eeg", 0.0) - lags_s.get("photodiode" if settings.photodiode else "markers", 0.0)
            )
            lags_s = {}
            text = (
                f"The streams' headers declare a lag: {shown}. It is left to --delay-ms, as a calibration "
                f"with a light sensor includes it. If {settings.delay_ms:g} ms is the display's lag alone, "
                f"give --delay-ms {settings.delay_ms + whole_ms:g}."
            )
        self._status.warn("declared_lag", text)
        if lags_s != self._lags_s:
            self._lags_s = lags_s
            lags_ms = {role: round(1000 * lag_s, 4) for role, lag_s in lags_s.items()}
            self._status.describe(declared_lags_ms=lags_ms)

    def _connect_eeg(self, stream: Stream) -> None:
        status, before = self._status, self.eeg
        profile = find_profile(self._given.get("device"), stream)
        chosen = {**(profile.settings if profile else {}), **self._given}
        settings = Settings(**chosen)
        if profile and "channel" in profile.settings and any(map(is_group, settings.channel[:1])):
            # The profile's own channel comes first, and so decides.
            chosen["channel"] = (*profile.settings["channel"], *settings.channel)
            settings = Settings(**chosen)
        if "markers" not in self.roles and not (settings.trigger or settings.photodiode):
            raise UserError("With --markers none, onsets must come from --trigger or --photodiode.")
        exact = profile.markers.exact_channel if profile and "markers" in self.roles else ""
        described = apply_profile(profile, stream)
        opened = partial(
            EegStream, stream=described, lags=status.lags, warn=status.warn, live=self._live, exact=exact
        )
        eeg, reference, text = opened(settings), None, None
        if "reference" not in chosen and is_unreferenced(described):
            settings, text = referenced(settings, described, eeg.derivation)
            eeg, reference = opened(settings), settings.reference
        status.warn("reference", text)
        eeg.timeline.heed(flags_of(described), status.warn)
        same = before and (before.rate_hz, before.stream.channels) == (eeg.rate_hz, eeg.stream.channels)
        derivation = eeg.derivation
        deciding = [derivation.columns[each] for each in derivation.members[derivation.deciding]]
        found = Found(reference=reference, recorder_band=narrow_band(described, deciding))
        earlier = replace(self.settings, photodiode=settings.photodiode), replace(self.found, photodiode=None)
        if before and same and (settings, found) == earlier:
            eeg.onsets.search = before.onsets.search
        else:
            self.new_mode(settings, eeg)
            self._sensor_column = None
            # A measured delay allows for the light already, and a steady state's is never still.
            if not ("photodiode" in chosen or settings.delay_ms or settings.frequency):
                used = {*deciding, *(derivation.columns[each] for each in derivation.reference)}
                spare = [i for i in eeg.places if i not in used and may_see_light(described.channels[i])]
                eeg.onsets.search = SensorSearch(
                    spare, settings.photodiode_edge, self.pending, self._take_sensor
                )
            if before:
                self._start_afresh(
                    f"The amplifier's rate, channels or filters changed: {_shape(before)}, now {_shape(eeg)}."
                )
        self.profile = profile
        self.eeg = self.sampled["eeg"] = eeg
        device = profile.name if profile else None
        status.describe(eeg=stream.name, device=device, reference=settings.reference, rate_hz=eeg.rate_hz)
        self._put_in_effect(settings, found, eeg)
        status.warn("unit", eeg.screening.unit_warning(stream.name, []))

    def _take_sensor(self, column: int) -> None:
        """The stimuli that wait begin again, in a mode that has the limits which now apply."""
        assert self.eeg
        eeg, self._sensor_column, waiting = self.eeg, column, self.pending.withdraw_all()
        if self._log.accepted:
            self._start_afresh("The first trials were timed without the light sensor.")
        self._put_in_effect(self.settings, self.found, eeg)
        self._status.withdraw("chunks")
        self.new_mode(self.settings, eeg)
        assert self.mode
        for stimulus in waiting:
            self._log.conditions.admits(stimulus, len(eeg.derivation.published))
            self.mode.add(stimulus, eeg)

    def _start_afresh(self, why: str) -> None:
        self._status.start_series()
        self._status.withdraw("doubt", "noise", "refused", "baseline")
        self._status.warn("changed", f"{why} The averages have started afresh.")

    def _put_in_effect(self, settings: Settings, found: Found, eeg: EegStream) -> None:
        """With the sensor, if one has been found. The status says what the source has decided."""
        status, label = self._status, None
        if (column := self._sensor_column) is not None:
            label = eeg.stream.channels[column].label
            settings, found = replace(settings, photodiode=label), replace(found, photodiode=label)
            eeg.sensor = LightSensor(eeg.timeline, eeg.places[column], settings.photodiode_edge)
            eeg.onsets.use_own_sensor()
        self.settings, self.found = settings, found
        self.on_settled()
        text = f"The channel {label!r} follows the markers as a light sensor does, so it gives the onsets."
        status.warn("sensor", label and f"{text} --photodiode none turns that off.")
        text = (
            f"The session had the estimator {self._not_loaded!r}, which is run only if you give it as the "
            f"method again. These single trials are by {settings.method}."
        )
        status.warn("not_loaded", self._not_loaded and text)
        text = (
            f"The source declares {band_in_words(found.recorder_band)}. That moves peaks and changes their "
            "size, so compare the results only with others that had the same filter."
        )
        status.warn("filter", text if found.recorder_band != NO_FILTER else None)
        status.file(limits=(limits := status.filing.limits.with_options(settings)), events=settings.event)
        status.warn("norms", limits.warning(eeg.derivation.published[eeg.derivation.published_deciding]))

    def _drop(self, role: Role) -> None:
        if role == "markers":
            self.markers = None
        elif role in self.sampled:
            if role == "eeg":
                self.settle(_LOST)
            self.sampled.pop(role).timeline.closed = _LOST
            self.pending.advance()


def _shape(eeg: EegStream) -> str:
    return f"{len(eeg.stream.channels)} channels at {eeg.rate_hz:g} Hz"
