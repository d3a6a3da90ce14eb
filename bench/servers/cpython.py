"""Usage: cpython.py threading|forking|bulk|udp|udp-threading|asyncio"""

import asyncio
import contextlib
import socketserver
import sys

ADDRESS = ("127.0.0.1", 0)


class Lines(socketserver.StreamRequestHandler):
    disable_nagle_algorithm = True

    def handle(self):
        with contextlib.suppress(ConnectionError):
            for line in self.rfile:
                self.wfile.write(line)


class Bulk(socketserver.StreamRequestHandler):
    disable_nagle_algorithm = True

    def handle(self):
        with contextlib.suppress(ConnectionError):
            while data := self.request.recv(65536):
                self.request.sendall(data)


class Packet(socketserver.DatagramRequestHandler):
    def handle(self):
        self.wfile.write(self.rfile.read())


async def echo_lines(reader, writer):
    with contextlib.suppress(ConnectionError), contextlib.closing(writer):
        async for line in reader:
            writer.write(line)
            await writer.drain()


async def serve_streams():
    server = await asyncio.start_server(echo_lines, *ADDRESS, backlog=4096)
    print(server.sockets[0].getsockname()[1], flush=True)
    await server.serve_forever()


if sys.argv[1] == "asyncio":
    asyncio.run(serve_streams())
else:
    socketserver.TCPServer.request_queue_size = 4096
    server_class, handler = {
        "threading": (socketserver.ThreadingTCPServer, Lines),
        "forking": (socketserver.ForkingTCPServer, Lines),
        "bulk": (socketserver.ThreadingTCPServer, Bulk),
        "udp": (socketserver.UDPServer, Packet),
        "udp-threading": (socketserver.ThreadingUDPServer, Packet),
    }[sys.argv[1]]
    with server_class(ADDRESS, handler) as server:
        print(server.server_address[1], flush=True)
        server.serve_forever()
