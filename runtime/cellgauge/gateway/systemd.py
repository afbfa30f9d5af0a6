"""Tell systemd that the service has started and is still turning, as sd_notify(3) does."""

import contextlib
import os
import socket
import time


class Watchdog:
    """Does nothing unless systemd has set NOTIFY_SOCKET."""

    def __init__(self) -> None:
        self._address = os.environ.get("NOTIFY_SOCKET", "")
        microseconds = os.environ.get("WATCHDOG_USEC", "")
        self._period_s = int(microseconds) / 4e6 if microseconds.isdecimal() else None
        self._fed_s = 0.0

    def notify(self, state: str) -> None:
        if self._address:
            address = "\0" + self._address[1:] if self._address.startswith("@") else self._address
            with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link:
                link.sendto(state.encode(), socket.MSG_DONTWAIT, address)

    def feed(self) -> None:
        if self._period_s and time.monotonic() - self._fed_s >= self._period_s:
            self._fed_s = time.monotonic()
            self.notify("WATCHDOG=1")
