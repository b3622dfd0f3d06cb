"""Runs inside the cluster's network, and passes a socket made outside on to the API server."""

import asyncio
import socket
import sys
from contextlib import closing, suppress


async def copy(reader, writer):
    with closing(writer), suppress(OSError):
        while data := await reader.read(65536):
            writer.write(data)
            await writer.drain()


async def relay(from_client, to_client):
    with closing(to_client), suppress(OSError):
        from_server, to_server = await asyncio.open_connection("127.0.0.1", 443)
        await asyncio.gather(copy(from_client, to_server), copy(from_server, to_client))


async def main():
    server = await asyncio.start_server(relay, sock=socket.socket(fileno=int(sys.argv[1])))
    await server.serve_forever()


if __name__ == "__main__":
    asyncio.run(main())
