"""Follows the state of the host's network links over netlink."""

import asyncio
import logging
from collections.abc import Callable
from typing import Any

log = logging.getLogger(__name__)

IFF_UP = 0x1
_IFF_LOWER_UP = 0x10000
_RETRY_SECONDS = 5.0


def has_carrier(link: Any) -> bool:
    return bool(link["flags"] & IFF_UP and link["flags"] & _IFF_LOWER_UP)


class Links:
    """Calls `on_up` with the name of an interface that has come back, or has been made anew."""

    def __init__(self, on_up: Callable[[str], None]) -> None:
        self._on_up = on_up
        self._up: dict[str, int] | None = None  # Name to index; None until the kernel has been asked.

    def is_down(self, interface: str) -> bool:
        return self._up is not None and interface not in self._up

    async def watch(self) -> None:
        # Slow to import, so this happens only if a line names an interface, and while the children start.
        from pyroute2 import AsyncIPRoute, NetlinkError
        from pyroute2.netlink.rtnl import RTMGRP_LINK

        while True:
            try:
                async with AsyncIPRoute() as events, AsyncIPRoute() as questions:
                    await events.bind(RTMGRP_LINK)  # Before the dump, so that no change falls between the two.
                    links = [link async for link in await questions.link("dump")]
                    self._update({link.get("ifname"): link["index"] for link in links if has_carrier(link)})
                    while True:
                        async for link in events.get():
                            self._apply(link)
            except (OSError, NetlinkError) as error:
                log.warning("cannot watch the network links: %s", error)
                await asyncio.sleep(_RETRY_SECONDS)

    def _apply(self, link: Any) -> None:
        if link.get("event") not in ("RTM_NEWLINK", "RTM_DELLINK") or link["family"]:  # A family means a bridge port.
            return
        up = {name: index for name, index in (self._up or {}).items() if index != link["index"]}
        if link["event"] == "RTM_NEWLINK" and has_carrier(link):
            up[link.get("ifname")] = link["index"]
        self._update(up)

    def _update(self, up: dict[str, int]) -> None:
        before, self._up = self._up, up
        for name, index in up.items():
            if before is not None and before.get(name) != index:
                self._on_up(name)
