"""The messages that arrived ahead of their turn, and when to ask for those before them."""

from typing import Final

from gtpd.gateways.fix.frames import Message

MAX_HELD_BYTES: Final = 4 * 2**20
MAX_FRUITLESS_REQUESTS: Final = 3


class Gap:
    """Past the limit a message is not held, only remembered as a number to ask for."""

    def __init__(self, patience_ns: int) -> None:
        self.highest = 0
        self._patience_ns = patience_ns
        self._held: dict[int, Message] = {}
        self._held_bytes = 0
        self._asked_through = 0
        self._progress = (0, 0)
        self._fruitless = 0

    def hold(self, message: Message) -> None:
        self.highest = max(self.highest, message.sequence)
        if message.sequence not in self._held and self._held_bytes + len(message.data) <= MAX_HELD_BYTES:
            self._held[message.sequence] = message
            self._held_bytes += len(message.data)

    def take(self, sequence: int) -> Message | None:
        message = self._held.pop(sequence, None)
        if message:
            self._held_bytes -= len(message.data)
        return message

    def take_below(self, sequence: int) -> list[Message]:
        """What a Sequence Reset jumps over, in order."""
        numbers = sorted(number for number in self._held if number < sequence)
        return [message for number in numbers if (message := self.take(number))]

    def is_open(self, expected: int) -> bool:
        return expected <= self.highest

    def should_ask(self, expected: int, now_ns: int) -> bool:
        """True when no request covers `expected`, or the one that does has brought nothing for too long."""
        if not self.is_open(expected):
            return False
        if expected != self._progress[0]:
            self._progress, self._fruitless = (expected, now_ns), 0
        if expected <= self._asked_through:
            if now_ns - self._progress[1] < self._patience_ns:
                return False
            self._fruitless += 1
        self._asked_through, self._progress = self.highest, (expected, now_ns)
        return True

    @property
    def hopeless(self) -> bool:
        return self._fruitless >= MAX_FRUITLESS_REQUESTS
