"""What each status of a login, replay or recovery response means, and what gtpd does about it."""

from enum import Enum, auto
from typing import NamedTuple


class Verdict(Enum):
    """How a session ended."""

    SERVED = auto()
    ABANDONED = auto()  # by gtpd: the request was cancelled, or the operator chose the other gateway
    NO_LOGIN = auto()  # unreachable, silent or refused: one attempt on the ladder
    LOGIN_LIMIT = auto()  # the same, and the day's logins are gone
    REQUEST_LIMIT = auto()  # the day's requests are gone
    OUT_OF_RANGE = auto()  # the gateway works, and will never serve this range
    WRONG_REQUEST = auto()  # the gateway works, and will never serve this request
    UNAVAILABLE = auto()  # the gateway cannot serve anything now
    BROKEN = auto()  # cut, stalled, garbled or busy: the same request may well work next time


class Outcome(NamedTuple):
    verdict: Verdict
    cause: str = ""  # completes "the gateway ..."


ACCEPTED = "A"

_LOGIN = {
    "a": (Verdict.NO_LOGIN, "the CompID is inactive"),
    "b": (Verdict.LOGIN_LIMIT, "the daily login limit is reached"),
    "c": (Verdict.NO_LOGIN, "the service is unavailable"),
    "d": (Verdict.NO_LOGIN, "too many connections"),
    "e": (Verdict.NO_LOGIN, "no reason given"),
    "f": (Verdict.NO_LOGIN, "unknown CompID or source address"),
}
_REPLAY = {
    "D": (Verdict.REQUEST_LIMIT, "the daily request limit is reached"),
    "I": (Verdict.WRONG_REQUEST, "unknown market data group"),
    "O": (Verdict.OUT_OF_RANGE, "out of range"),
    "U": (Verdict.UNAVAILABLE, "the service is unavailable"),
    "c": (Verdict.BROKEN, "too many requests at once"),
    "d": (Verdict.WRONG_REQUEST, "unsupported request"),
    "e": (Verdict.UNAVAILABLE, "no reason given"),
}
_RECOVERY = {
    "O": (Verdict.OUT_OF_RANGE, "out of range"),
    "U": (Verdict.UNAVAILABLE, "the service is unavailable"),
    "a": (Verdict.WRONG_REQUEST, "unknown group, segment or instrument"),
    "b": (Verdict.REQUEST_LIMIT, "the daily request limit is reached"),
    "c": (Verdict.BROKEN, "too many requests at once"),
    "d": (Verdict.WRONG_REQUEST, "unsupported type or level"),
    "e": (Verdict.UNAVAILABLE, "no reason given"),
}
_TABLES = {"login": _LOGIN, "replay": _REPLAY, "recovery": _RECOVERY}


def refusal(what: str, status: str) -> Outcome:
    """The outcome of a "login", "replay" or "recovery" that was answered with `status` instead of A."""
    unlisted = Verdict.NO_LOGIN if what == "login" else Verdict.UNAVAILABLE
    verdict, meaning = _TABLES[what].get(status, (unlisted, "an unlisted status"))
    return Outcome(verdict, f"refused the {what} with status {status!a} ({meaning})")
