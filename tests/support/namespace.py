"""Runs a test's body in a private network namespace, the only place where tests may use multicast."""

import functools
import os
import signal
import sys
import tempfile
import traceback
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any

import pytest

from gtpd.sim.namespace import enter_private_network

_PASSED, _FAILED, _SKIPPED = 0, 1, 77
inside = False


def in_namespace(test: Callable[..., None]) -> Callable[..., None]:
    """Decorates a test so that its body runs in a forked child whose `lo` carries multicast, or is skipped.

    Fixtures are set up outside the namespace, so open sockets and start processes in the body.
    """

    @functools.wraps(test)
    def forked(*arguments: Any, **fixtures: Any) -> None:
        with tempfile.TemporaryFile("w+") as report:
            sys.stdout.flush()
            with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
                pid = os.fork()
            if pid == 0:
                status = _FAILED
                try:
                    status = _run_child(functools.partial(test, *arguments, **fixtures), report)
                    report.flush()
                    sys.stdout.flush()
                finally:
                    os._exit(status)
            try:
                status = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
            finally:
                with suppress(ProcessLookupError):
                    os.killpg(pid, signal.SIGKILL)
            report.seek(0)
            if status == _SKIPPED:
                pytest.skip(report.read())
            if status != _PASSED:
                pytest.fail(report.read() or f"the test's process ended with {status}", pytrace=False)

    return forked


def _run_child(body: Callable[[], None], report: IO[str]) -> int:
    global inside
    os.setpgid(0, 0)
    try:
        enter_private_network()
    except Exception as error:
        report.write(f"this host allows no private network namespace: {error}")
        return _SKIPPED
    inside = True
    try:
        body()
    except pytest.skip.Exception as skipped:
        report.write(str(skipped))
        return _SKIPPED
    except BaseException:
        traceback.print_exc(file=report)
        return _FAILED
    return _PASSED
