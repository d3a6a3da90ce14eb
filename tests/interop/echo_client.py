"""Sends messages to a server with Python's socket module, and prints the replies as JSON.

Usage: echo_client.py ADDRESS_AS_JSON [connected] < MESSAGES_AS_JSON
"""

import json
import os
import socket
import sys

server = json.loads(sys.argv[1])
is_stream = server["transport"] in ("tcp", "unix")
is_connected = is_stream or sys.argv[2:] == ["connected"]

if "path" in server:
    family, address = socket.AF_UNIX, server["path"]
else:
    family = socket.AF_INET6 if ":" in server["hostname"] else socket.AF_INET
    address = (server["hostname"], server["port"])

with socket.socket(family, socket.SOCK_STREAM if is_stream else socket.SOCK_DGRAM) as client:
    client.settimeout(60)
    if server["transport"] == "unixpacket":
        client.bind(f"{address}.{os.getpid()}")
    if is_connected:
        client.connect(address)
    lines = client.makefile("rb")

    def ask(message):
        if is_stream:
            client.sendall(message)
            return lines.readline()
        if is_connected:
            client.send(message)
        else:
            client.sendto(message, address)
        return client.recv(65535)

    print(json.dumps([ask(text.encode()).decode() for text in json.load(sys.stdin)]))
