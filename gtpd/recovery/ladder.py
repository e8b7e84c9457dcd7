"""The exchange's failover ladder: three attempts on the current gateway, then three on the other."""

from collections.abc import Sequence
from typing import Final

SECOND_NS: Final = 1_000_000_000

PRIMARY: Final = 0
SECONDARY: Final = 1
GATEWAY_NAMES: Final = ("primary", "secondary")

ATTEMPTS_PER_GATEWAY: Final = 3
FAILURES_BEFORE_SLOWING: Final = 6
ATTEMPT_NS: Final = 3 * SECOND_NS
SLOW_RETRY_NS: Final = 15 * SECOND_NS


class Ladder:
    """Says which gateway to try next, and when. It has no socket and no clock.

    Wait until `due_ns`, call `begin` and try the gateway that it returns for at most `attempt_ns`, then call
    `succeeded` or `failed`. Attempts start `attempt_ns` apart. The gateway that answers becomes `current` and stays
    so until it fails. Once every gateway has had its three attempts the ladder is `exhausted`, and tries them in
    turn, `slow_retry_ns` apart, until one answers. A lone gateway too gets six attempts before the pace slows.
    """

    def __init__(
        self,
        gateways: int = 2,
        attempt_ns: int = ATTEMPT_NS,
        slow_retry_ns: int = SLOW_RETRY_NS,
        current: int = PRIMARY,
    ) -> None:
        self.gateways = gateways
        self.attempt_ns = attempt_ns
        self.slow_retry_ns = slow_retry_ns
        self.current = current
        self.allowed = tuple(range(gateways))
        self.failures = 0
        self.due_ns = 0
        self._trying = current
        self._began_ns = 0

    @property
    def exhausted(self) -> bool:
        """Whether the operator must be told: every gateway that may be used has failed three times in a row."""
        return self.failures >= self._steps

    @property
    def target(self) -> int:
        """The gateway of the next attempt."""
        moves = self.failures - self._steps if self.exhausted else self.failures // ATTEMPTS_PER_GATEWAY
        return self.allowed[(self.allowed.index(self.current) + moves) % len(self.allowed)]

    @property
    def _steps(self) -> int:
        return ATTEMPTS_PER_GATEWAY * len(self.allowed)

    def begin(self, now_ns: int) -> int:
        """Starts an attempt and returns its gateway."""
        self._trying = self.target
        self._began_ns = now_ns
        return self._trying

    def succeeded(self) -> None:
        if self._trying in self.allowed:
            self.current = self._trying
        self.failures = 0
        self.due_ns = 0

    def failed(self) -> None:
        self.failures += 1
        slowly = self.exhausted and self.failures >= FAILURES_BEFORE_SLOWING
        self.due_ns = self._began_ns + (self.slow_retry_ns if slowly else self.attempt_ns)

    def force(self, only: int | Sequence[int] | None) -> None:
        """Uses `only` that gateway, or those; `None` returns to the whole ladder, which keeps the current gateway.

        The next attempt is due at once, since the operator knows something that the ladder does not.
        """
        allowed = tuple(range(self.gateways) if only is None else [only] if isinstance(only, int) else only)
        for gateway in allowed:
            if not 0 <= gateway < self.gateways:
                raise ValueError(f"there is no gateway {gateway}")
        self.allowed = allowed
        if self.current not in allowed:
            self.current = allowed[0]
        self.failures = 0
        self.due_ns = 0
