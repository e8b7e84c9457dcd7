"""Real FTP and SFTP servers on loopback, which can cut a transfer."""

import os
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

import paramiko
from pyftpdlib.authorizers import DummyAuthorizer
from pyftpdlib.handlers import DTPHandler, FTPHandler
from pyftpdlib.ioloop import IOLoop
from pyftpdlib.servers import FTPServer

USER, PASSWORD = "member", "s3cret-wörd"


@dataclass
class Served:
    url: str = ""
    known_host: str = ""
    cut: bool = False  # Drop the connection half way through a data file.
    logins: list[str] = field(default_factory=list)


@contextmanager
def dead_server(scheme: str, *, silent: bool = False) -> Iterator[str]:
    """A port that refuses connections, or takes them and says nothing."""
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        if silent:
            listener.listen()
        yield f"{scheme}://127.0.0.1:{listener.getsockname()[1]}"


@contextmanager
def ftp_server(folder: Path, permissions: str = "elr") -> Iterator[Served]:
    served = Served()

    class Data(DTPHandler):
        def send(self, data):
            if served.cut and self.file_obj and self.file_obj.name.endswith(".csv"):
                super().send(data[: len(data) // 2])
                self.cmd_channel.close()
                return len(data)
            return super().send(data)

    class Handler(FTPHandler):
        authorizer = DummyAuthorizer()
        dtp_handler = Data
        use_sendfile = False
        auth_failed_timeout = 0.001

        def on_login(self, username):
            served.logins.append(username)

    Handler.authorizer.add_user(USER, PASSWORD, str(folder), perm=permissions)
    server = FTPServer(("127.0.0.1", 0), Handler, ioloop=IOLoop())
    served.url = f"ftp://127.0.0.1:{server.address[1]}"
    stop = threading.Event()

    def serve() -> None:
        while not stop.is_set():
            server.ioloop.loop(timeout=0.01, blocking=False)
        server.close_all()

    thread = threading.Thread(target=serve)
    thread.start()
    try:
        yield served
    finally:
        stop.set()
        thread.join()


class _Login(paramiko.ServerInterface):
    def __init__(self, served: Served, transport: paramiko.Transport) -> None:
        self.served = served
        self.transport = transport

    def check_auth_password(self, username, password):
        self.served.logins.append(username)
        return paramiko.AUTH_SUCCESSFUL if (username, password) == (USER, PASSWORD) else paramiko.AUTH_FAILED

    def check_channel_request(self, kind, chanid):
        return paramiko.OPEN_SUCCEEDED


class _File(paramiko.SFTPHandle):
    def __init__(self, path: Path, login: _Login) -> None:
        super().__init__()
        self.readfile = path.open("rb")
        self._login = login

    def stat(self):
        return paramiko.SFTPAttributes.from_stat(os.fstat(self.readfile.fileno()))

    def read(self, offset, length):
        if self._login.served.cut and self.readfile.name.endswith(".csv"):
            if offset:
                self._login.transport.sock.shutdown(socket.SHUT_RDWR)
            length //= 2
        return super().read(offset, length)


class _Files(paramiko.SFTPServerInterface):
    def __init__(self, login: _Login, folder: Path) -> None:
        self._login = login
        self._folder = folder

    def _local(self, path: str) -> Path:
        return self._folder / self.canonicalize(path).lstrip("/")

    def stat(self, path):
        return paramiko.SFTPAttributes.from_stat(self._local(path).stat())

    def list_folder(self, path):
        return [paramiko.SFTPAttributes.from_stat(each.stat(), each.name) for each in self._local(path).iterdir()]

    def open(self, path, flags, attr):
        return _File(self._local(path), self._login) if self._local(path).exists() else paramiko.SFTP_NO_SUCH_FILE


@contextmanager
def sftp_server(folder: Path) -> Iterator[Served]:
    key = paramiko.ECDSAKey.generate()
    listener = socket.create_server(("127.0.0.1", 0))
    port = listener.getsockname()[1]
    served = Served(f"sftp://127.0.0.1:{port}", f"[127.0.0.1]:{port} {key.get_name()} {key.get_base64()}\n")
    transports = []

    def serve() -> None:
        with suppress(OSError):
            while True:
                connection = listener.accept()[0]
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                transport = paramiko.Transport(connection)
                transports.append(transport)
                transport.add_server_key(key)
                transport.set_subsystem_handler("sftp", paramiko.SFTPServer, _Files, folder)
                transport.start_server(threading.Event(), _Login(served, transport))

    thread = threading.Thread(target=serve)
    thread.start()
    try:
        yield served
    finally:
        listener.shutdown(socket.SHUT_RDWR)
        thread.join()
        listener.close()
        for transport in transports:
            transport.close()
