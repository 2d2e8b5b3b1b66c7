"""Just enough HTTP/1.1 for loopback: requests are bytes made ahead of time, so sending costs little."""

import asyncio
import http.client
import json
import socket
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from lib.processes import LOOPBACK, Fault

TIMEOUT = 30
BROKEN = (OSError, asyncio.IncompleteReadError)


@dataclass(frozen=True)
class Reply:
    status: int
    outcome: str | None


def post_head(path: str, headers: Mapping[str, str], length: int) -> bytes:
    fields = {"Host": LOOPBACK, **headers, "Content-Length": str(length)}
    lines = "".join(f"{name}: {value}\r\n" for name, value in fields.items())
    return f"POST {path} HTTP/1.1\r\n{lines}\r\n".encode()


def get(port: int, path: str) -> tuple[int, bytes]:
    with closing(http.client.HTTPConnection(LOOPBACK, port, timeout=TIMEOUT)) as connection:
        connection.request("GET", path)
        response = connection.getresponse()
        return response.status, response.read()


def get_json(port: int, path: str) -> Any:
    status, body = get(port, path)
    if status != 200:
        raise Fault(f"GET {path} got {status}: {body[:300]!r}")
    return json.loads(body)


def send(port: int, request: bytes) -> Reply:
    """One request on a connection of its own."""
    with socket.create_connection((LOOPBACK, port), timeout=TIMEOUT) as connection:
        connection.sendall(request)
        with http.client.HTTPResponse(connection) as response:
            response.begin()
            return Reply(response.status, response.getheader("Hookweir-Outcome"))


def expect(port: int, request: bytes, wanted: Reply) -> None:
    if (reply := send(port, request)) != wanted:
        raise Fault(f"{request.splitlines()[0].decode()} got {reply}, not {wanted}")


async def read_reply(reader: asyncio.StreamReader) -> Reply:
    first, *lines = (await reader.readuntil(b"\r\n\r\n")).decode("latin-1").lower().split("\r\n")
    headers = dict(line.split(": ", 1) for line in lines if line)
    await reader.readexactly(int(headers.get("content-length", 0)))
    return Reply(int(first.split()[1]), headers.get("hookweir-outcome"))


class Connection:
    """Kept alive between requests, and opened again after it breaks."""

    def __init__(self, port: int) -> None:
        self._port = port
        self._streams: tuple[asyncio.StreamReader, asyncio.StreamWriter] | None = None

    async def send(self, request: bytes) -> Reply:
        try:
            async with asyncio.timeout(TIMEOUT):
                if self._streams is None:
                    self._streams = await asyncio.open_connection(LOOPBACK, self._port)
                reader, writer = self._streams
                writer.write(request)
                return await read_reply(reader)
        except BROKEN:
            self.close()
            raise

    def close(self) -> None:
        if self._streams is not None:
            self._streams[1].transport.abort()
            self._streams = None
