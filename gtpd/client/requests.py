"""Single questions over ZeroMQ, with a time limit."""

import os

import zmq

from gtpd.sockets import unix_address


def ipc_address(path: str | os.PathLike[str]) -> str:
    return "ipc://" + unix_address(path)


def exchange(socket: "zmq.Socket[bytes]", question: bytes, seconds: float) -> bytes | None:
    """The answer on a connected REQ socket. After None, the socket is of no further use."""
    try:
        socket.send(question, zmq.NOBLOCK)
    except zmq.Again:
        return None
    return socket.recv() if socket.poll(int(seconds * 1000)) else None


def ask_once(address: str, question: bytes, seconds: float) -> bytes | None:
    socket: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.REQ)
    with socket:
        socket.linger = 0
        socket.connect(address)
        return exchange(socket, question, seconds)
