"""The streams that are connected, and what their coming and going does to the analysis."""

from collections.abc import Mapping
from typing import Any

from streamer.amplifiers.declared_lag import declared_lag_s
from streamer.amplifiers.flags import flags_of
from streamer.amplifiers.profiles import Profile, apply_profile, find_profile
from streamer.analysis.engine.message_log import MessageLog
from streamer.analysis.engine.status import StatusReporter
from streamer.analysis.engine.steady import SteadyMode
from streamer.analysis.engine.transient import TransientMode
from streamer.analysis.refusal import Refusal
from streamer.analysis.signal.eeg import EegStream, light_stream
from streamer.analysis.timing.sampled_stream import SampledStream
from streamer.analysis.timing.stimulus import Pending
from streamer.errors import UserError
from streamer.inputs import ClockOffset, Connected, Lost, Role, Stream
from streamer.settings import Settings, typed_values

_LOST = Refusal("no_data", "The stream was lost before the window was complete.")
# With a light sensor and no marker stream named, how long to wait for one before doing without.
_MARKERLESS_S = 2.0
# A header that declares more has its lag in another unit than seconds.
_MOST_LAG_S = 1.0


class EngineStreams:
    """`given` are the user's settings; a device profile goes beneath them once the amplifier is known.

    `eeg` and `mode` are those of the latest amplifier, which is among `sampled` while it is connected.
    """

    def __init__(
        self, given: Mapping[str, Any], log: MessageLog, status: StatusReporter, *, live: bool
    ) -> None:
        self._given = typed_values(given)
        self.settings = Settings(**self._given)
        self.profile: Profile | None = None
        self.eeg: EegStream | None = None
        self.mode: TransientMode | SteadyMode | None = None
        self.sampled: dict[Role, SampledStream] = {}
        self.markers: Stream | None = None
        self.marker_offset_s = 0.0
        self._clocks_s: dict[Role, float] = {}
        self._declared_s: dict[Role, float] = {}
        self._lags_s: dict[Role, float] = {}
        self.had: set[Role] = set()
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
        self.mode = mode(settings, eeg, self._log, self.pending, self._status)

    def _connect(self, role: Role, stream: Stream) -> None:
        try:
            if role == "markers":
                self.markers = stream
                self._status.describe(markers=stream.name)
            elif role == "eeg":
                self._connect_eeg(stream)
            else:
                self.sampled[role] = light_stream(self.settings, apply_profile(None, stream))
        except UserError as error:
            if role not in self.had:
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
        if settings.photodiode and not settings.photodiode_stream:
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
        settings = Settings(**{**(profile.settings if profile else {}), **self._given})
        if "markers" not in self.roles and not (settings.trigger or settings.photodiode):
            raise UserError("With --markers none, onsets must come from --trigger or --photodiode.")
        exact = profile.markers.exact_channel if profile and "markers" in self.roles else ""
        described = apply_profile(profile, stream)
        eeg = EegStream(settings, described, status.lags, status.warn, live=self._live, exact=exact)
        eeg.timeline.heed(flags_of(described), status.warn)
        same = before and (before.rate_hz, before.stream.channels) == (eeg.rate_hz, eeg.stream.channels)
        if not same or settings != self.settings:
            self.new_mode(settings, eeg)
            if before:
                status.start_series()
                status.withdraw("doubt", "noise", "refused")
                change = f"The amplifier's rate or channels changed: {_shape(before)}, now {_shape(eeg)}."
                status.warn("changed", f"{change} The averages have started afresh.")
        self.settings, limits = settings, status.filing.limits.with_options(settings)
        status.file(limits=limits, events=settings.event)
        self.profile = profile
        self.eeg = self.sampled["eeg"] = eeg
        status.describe(eeg=stream.name, device=profile.name if profile else None, rate_hz=eeg.rate_hz)
        status.warn("norms", limits.warning(eeg.derivation.published[eeg.derivation.published_deciding]))
        status.warn("unit", eeg.screening.unit_warning(stream.name, []))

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
