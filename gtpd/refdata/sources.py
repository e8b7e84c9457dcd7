"""The places that files come from: a folder, an FTP server and an SFTP server."""

import ftplib
import logging
import os
import posixpath
import socket
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager, suppress
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Protocol

import paramiko

from gtpd.config.refdata import RefdataConfig, Server
from gtpd.config.values import read_secret
from gtpd.errors import GtpdError

MAX_NAMES = 100_000
_BLOCK_BYTES = 1 << 18
# paramiko logs a traceback for each failure that it also raises.
logging.getLogger("paramiko").setLevel(logging.CRITICAL)


class SourceError(GtpdError):
    """The source cannot be used now. Another may do."""


class Missing(SourceError):
    """The source works, and does not have the file."""


class Source(Protocol):
    def names(self) -> list[str] | None:
        """None if listing is not allowed."""

    def read(self, name: str) -> Iterator[bytes]: ...


Opener = Callable[[], AbstractContextManager[Source]]


def openers(config: RefdataConfig) -> list[tuple[str, Opener]]:
    """Each source's label and the way to connect to it, in the order in which they are tried."""
    if config.folder:
        return [(str(config.folder), partial(_open_folder, config.folder))]
    servers = map(Server.parse, config.servers)
    return [(str(each), partial(_open_sftp if each.scheme == "sftp" else _open_ftp, each, config)) for each in servers]


@contextmanager
def _failures() -> Iterator[None]:
    try:
        yield
    except paramiko.BadHostKeyException as error:
        raise SourceError(f"its host key {error.key.fingerprint} is not the one in known_hosts") from None
    except paramiko.AuthenticationException:
        raise SourceError("it refused the user and password") from None
    except TimeoutError:
        raise SourceError("it did not answer in time") from None
    except (OSError, EOFError, ValueError, ftplib.Error, paramiko.SSHException, paramiko.SFTPError) as error:
        cause = getattr(error, "strerror", None) or str(error).strip(": ") or "it closed the connection"
        raise SourceError(cause[:200]) from None


@contextmanager
def _cut_off(connection: socket.socket, seconds: float) -> Iterator[None]:
    """Ends a connection that outlasts its time, which a server that trickles bytes would keep open for ever."""
    expired = threading.Event()

    def cut() -> None:
        expired.set()
        with suppress(OSError):
            connection.shutdown(socket.SHUT_RDWR)

    timer = threading.Timer(seconds, cut)
    timer.daemon = True
    timer.start()
    try:
        yield
    except SourceError:
        if expired.is_set():
            raise SourceError(f"it did not finish in {seconds:g} s") from None
        raise
    finally:
        timer.cancel()


def _limited(names: Iterable[str]) -> list[str]:
    listed = list(islice(names, MAX_NAMES + 1))
    if len(listed) > MAX_NAMES:
        raise SourceError(f"its folder lists more than {MAX_NAMES:,} names, the limit")
    return listed


class _Folder:
    def __init__(self, path: Path) -> None:
        self._path = path

    def names(self) -> list[str]:
        with _failures(), os.scandir(self._path) as entries:
            return _limited(entry.name for entry in entries)

    def read(self, name: str) -> Iterator[bytes]:
        with _failures():
            if not (self._path / name).is_file():
                raise Missing(f"{name} is not there")
            with (self._path / name).open("rb") as file:
                yield from iter(partial(file.read, _BLOCK_BYTES), b"")


@contextmanager
def _open_folder(path: Path) -> Iterator[Source]:
    yield _Folder(path)


class _Ftp:
    def __init__(self, session: ftplib.FTP, seconds: float) -> None:
        self._session = session
        self._seconds = seconds

    def _transfer(self, command: str) -> Iterator[bytes]:
        with _failures():
            try:
                connection = self._session.transfercmd(command)
            except (ftplib.error_perm, ftplib.error_temp) as error:
                if str(error)[:3] in ("450", "550", "502"):
                    raise Missing(f"{command.removeprefix('RETR ')} is not there") from None
                raise
            with connection, _cut_off(connection, self._seconds), _failures():
                yield from iter(partial(connection.recv, _BLOCK_BYTES), b"")
            self._session.voidresp()

    def names(self) -> list[str] | None:
        listing = bytearray()
        try:
            for block in self._transfer("NLST"):
                listing += block
                if len(listing) > MAX_NAMES * 256:
                    raise SourceError(f"its folder's listing is longer than {MAX_NAMES * 256:,} bytes, the limit")
        except Missing:
            return None
        return _limited(map(posixpath.basename, listing.decode("latin-1").splitlines()))

    def read(self, name: str) -> Iterator[bytes]:
        return self._transfer(f"RETR {name}")


@contextmanager
def _open_ftp(server: Server, config: RefdataConfig) -> Iterator[Source]:
    password = read_secret(config.password_file or "")
    with closing(ftplib.FTP(timeout=config.timeout_seconds, encoding="latin-1")) as session:
        with _failures():
            session.connect(server.host, server.port)
        assert session.sock
        with _cut_off(session.sock, config.transfer_seconds):
            with _failures():
                try:
                    session.login(_as_bytes(config.user or ""), _as_bytes(password))
                except (ftplib.error_perm, ftplib.error_temp, ftplib.error_reply, ftplib.error_proto) as error:
                    # Only the code: a server's words may repeat the password.
                    raise SourceError(f"it refused the user and password ({str(error)[:3]})") from None
                if server.folder:
                    session.cwd(_as_bytes(server.folder))
                session.voidcmd("TYPE I")
            yield _Ftp(session, config.transfer_seconds)
            with suppress(SourceError), _failures():
                session.quit()


def _as_bytes(text: str) -> str:
    """The session is Latin-1 so that no greeting can fail to decode. What it sends is UTF-8."""
    return text.encode().decode("latin-1")


class _Sftp:
    def __init__(self, session: paramiko.SFTPClient) -> None:
        self._session = session

    def names(self) -> list[str] | None:
        with _failures():
            try:
                return _limited(entry.filename for entry in self._session.listdir_iter(read_aheads=1))
            except PermissionError:
                return None

    def read(self, name: str) -> Iterator[bytes]:
        with _failures():
            try:
                file = self._session.open(name)
            except FileNotFoundError:
                raise Missing(f"{name} is not there") from None
            size = file.stat().st_size or 0
            # A window of requests at a time: one by one is slow, and all at once is unbounded.
            window = 16 * _BLOCK_BYTES
            for offset in range(0, size, window):
                yield from file.readv([(offset, min(window, size - offset))])
            file.close()


class _RefuseUnknownHost(paramiko.MissingHostKeyPolicy):
    def missing_host_key(self, client: paramiko.SSHClient, hostname: str, key: paramiko.PKey) -> None:
        raise SourceError(f"known_hosts has no key for {hostname}; confirm {key.fingerprint} with the exchange, add it")


@contextmanager
def _open_sftp(server: Server, config: RefdataConfig) -> Iterator[Source]:
    password = read_secret(config.password_file or "")
    with paramiko.SSHClient() as client:
        try:
            client.get_host_keys().load(str(config.known_hosts))
        except (OSError, ValueError, paramiko.SSHException, paramiko.hostkeys.InvalidHostKey) as error:
            cause = getattr(error, "strerror", None) or "it must hold only lines of host, key type and key"
            raise SourceError(f"cannot read known_hosts {config.known_hosts}: {cause}") from None
        client.set_missing_host_key_policy(_RefuseUnknownHost())
        with _failures():
            connection = socket.create_connection((server.host, server.port), config.timeout_seconds)
        with connection, _cut_off(connection, config.transfer_seconds):
            # Each step of the login has a timeout, but paramiko's request for the subsystem has none.
            with _cut_off(connection, 4 * config.timeout_seconds), _failures():
                session = _log_in(client, connection, server, config, password)
            yield _Sftp(session)


def _log_in(
    client: paramiko.SSHClient, connection: socket.socket, server: Server, config: RefdataConfig, password: str
) -> paramiko.SFTPClient:
    seconds = config.timeout_seconds
    client.connect(
        server.host,
        server.port,
        config.user,
        password,
        sock=connection,
        allow_agent=False,
        look_for_keys=False,
        timeout=seconds,
        banner_timeout=seconds,
        auth_timeout=seconds,
        channel_timeout=seconds,
    )
    session = client.open_sftp()
    if channel := session.get_channel():
        channel.settimeout(seconds)
    if server.folder:
        session.chdir(server.folder)
    return session
