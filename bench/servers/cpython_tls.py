"""Usage: cpython_tls.py CERT KEY. Echoes over TLS, with the handshake in the handler's thread."""

import contextlib
import socket
import socketserver
import ssl
import sys

context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
context.load_cert_chain(*sys.argv[1:])


class Echo(socketserver.BaseRequestHandler):
    def handle(self):
        self.request.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        with contextlib.suppress(OSError), context.wrap_socket(self.request, True) as secure:
            while data := secure.recv(65536):
                secure.sendall(data)


socketserver.TCPServer.request_queue_size = 4096
with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Echo) as server:
    print(server.server_address[1], flush=True)
    server.serve_forever()
