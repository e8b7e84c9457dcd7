"""Which gateway a session tries next, and when: the shared ladder over named steps, and the operator's say."""

from typing import Final

from gtpd.errors import InputError
from gtpd.recovery.ladder import ATTEMPT_NS, SLOW_RETRY_NS, Ladder

CHOICES: Final = ("primary", "secondary", "auto")


def site_of(step: str) -> str:
    """The alternate gateway stands at the primary site and shares its sequence numbers."""
    return "secondary" if step == "secondary" else "primary"


class Route:
    def __init__(self, addresses: dict[str, str], attempt_ns: int, current: str) -> None:
        self.addresses = addresses
        self.attempt_ns = attempt_ns
        self.forced = "auto"
        self._not_before_ns = 0
        self._steps = list(addresses)
        self.start_from(current)

    def allows(self, step: str) -> bool:
        return self.forced in ("auto", site_of(step))

    def start_from(self, step: str) -> None:
        current = self._steps.index(step) if step in self._steps else 0
        slow_retry_ns = self.attempt_ns * SLOW_RETRY_NS // ATTEMPT_NS
        self._ladder = Ladder(len(self._steps), self.attempt_ns, slow_retry_ns, current)
        self._ladder.force([index for index, name in enumerate(self._steps) if self.allows(name)])

    def force(self, use: str, current: str) -> None:
        if use not in CHOICES:
            raise InputError(f"cannot fail over to {use!r}; choose primary, secondary or auto")
        if use == "secondary" and use not in self.addresses:
            raise InputError("the session has no secondary address to fail over to")
        self.forced = use
        self._not_before_ns = 0
        self.start_from(current)

    @property
    def target(self) -> str:
        return self._steps[self._ladder.target]

    @property
    def exhausted(self) -> bool:
        return self._ladder.exhausted

    @property
    def due_ns(self) -> int:
        return max(self._ladder.due_ns, self._not_before_ns)

    def begin(self, now_ns: int) -> str:
        # A gateway that accepts the logon and then hangs up must not be dialled in a tight loop.
        self._not_before_ns = now_ns + self.attempt_ns
        return self._steps[self._ladder.begin(now_ns)]

    def wait_until(self, due_ns: int) -> None:
        self._not_before_ns = max(self._not_before_ns, due_ns)

    def succeeded(self) -> None:
        self._ladder.succeeded()

    def failed(self) -> None:
        self._ladder.failed()
