"""Plays a capture through the engine, a step at a time. Its channels are read from their segments, as live ones are."""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

from gtpd.capture.channel import CaptureChannel
from gtpd.capture.pairing import Pairing, Settings
from gtpd.capture.reader import CaptureReader
from gtpd.capture.router import Router
from gtpd.capture.source import Source
from gtpd.config import Config, load_config
from gtpd.errors import InputError
from gtpd.text import counted

STEP_DATAGRAMS = 1024


class Playback:
    """`settings` are those of `Settings`.

    One datagram can release more events than a ring holds. To see every event, pass `on_publish`, which is called with
    a channel whenever its ring must be read, and read the rings after each step too.
    """

    def __init__(
        self,
        path: Path | str,
        *,
        config: Config | Path | str | None = None,
        on_publish: Callable[[CaptureChannel], None] | None = None,
        **settings: Any,
    ) -> None:
        self.settings = Settings(
            config=load_config(Path(config)) if isinstance(config, Path | str) else config, **settings
        )
        self.channels: list[CaptureChannel] = []
        """In the order in which they were found."""
        self._on_publish = on_publish
        self._finished = False
        self.source = Source(Path(path))
        with ExitStack() as on_failure:
            on_failure.callback(self.close)
            self._pairing = Pairing(self.source.name, self.settings, self._add_channel)
            self._reader = CaptureReader(self.source)
            on_failure.pop_all()
        self._router = Router(self._reader, self._pairing)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        """Closes the file. The segments stay readable."""
        self.source.close()

    @property
    def latest(self) -> CaptureChannel | None:
        """The channel of the last datagram played."""
        return self._router.latest.channel if self._router.latest else None

    def step(self, datagrams: int = STEP_DATAGRAMS) -> bool:
        """Plays some more. The step that meets the end gives up the gaps still open, and returns False."""
        if self._finished:
            return False
        more = self._router.run(datagrams)
        if self._on_publish:
            for channel in self.channels:
                channel.engine.raise_pending()
        if not more:
            self._finish()
        return more

    def run(self) -> Self:
        while self.step():
            pass
        return self

    def skipped(self) -> dict[str, int]:
        """The frames that reached no channel, by reason."""
        unasked = sum(flow.unused for flow in self._router.flows if flow.channel is None)
        counts = {"other UDP traffic": self._router.unrelated, "of other channels": unasked}
        return self._reader.skipped | {reason: count for reason, count in counts.items() if count}

    def warnings(self, books: bool = True) -> list[str]:
        """What a user should know about the result. Without `books`, faults that touch only books are left out."""
        sentences = self._pairing.wrong_dialects()
        if self._reader.cut:
            sentences.append(f"{self.source.name} is cut short; read the {self._frames()} before the cut")
        if self.skipped():
            sentences.append(f"skipped {sum(self.skipped().values()):,} of {self._frames()}: {self._reasons()}")
        return sentences + [sentence for channel in self.channels for sentence in channel.warnings(books)]

    def _add_channel(self, channel: CaptureChannel) -> None:
        self.channels.append(channel)
        if on_publish := self._on_publish:
            channel.engine.on_publish = lambda: on_publish(channel)

    def _finish(self) -> None:
        self._finished = True
        self._pairing.finish(self._router.now_ns)
        if not self.channels:
            wanted = (
                "for the channels asked for" if self.settings.config or self.settings.channel else "of GTP or MITCH"
            )
            held = self._frames() + (f": {self._reasons()}" if self.skipped() else "")
            cut = ", and is cut short" if self._reader.cut else ""
            raise InputError(f"{self.source.name} has no datagrams {wanted}; it holds {held}{cut}")
        for channel in self.channels:
            channel.engine.flush()

    def _frames(self) -> str:
        return counted(self._reader.frames, "frame")

    def _reasons(self) -> str:
        return ", ".join(f"{count:,} {reason}" for reason, count in self.skipped().items())
