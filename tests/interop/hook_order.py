"""Puts one of CPython's servers through a scenario, and prints its hook calls as JSON.

Usage: hook_order.py SERVER_CLASS SCENARIO
"""

import json
import socket
import socketserver
import sys
import tempfile

name, scenario = sys.argv[1:]
Server = getattr(socketserver, name)
is_stream = Server.socket_type == socket.SOCK_STREAM
Handler = socketserver.StreamRequestHandler if is_stream else socketserver.DatagramRequestHandler
calls = []


def traced(base, hooks):
    """A subclass of `base` whose hooks note their names, and misbehave as the scenario says."""

    def trace(hook):
        def method(self, *args):
            calls.append(hook)
            if scenario == f"error in {hook}":
                raise RuntimeError(scenario)
            if (scenario, hook) == ("refused", "verify_request"):
                return False
            if (scenario, hook) == ("read time-out", "handle"):
                self.request.settimeout(0.01)
                self.rfile.readline()
            return getattr(base, hook)(self, *args)

        return method

    return type("Traced", (base,), {hook: trace(hook) for hook in hooks.split()})


Handler = traced(Handler, "setup handle finish")
Server = traced(
    Server,
    """server_bind server_activate get_request verify_request process_request finish_request
    handle_error handle_timeout shutdown_request close_request service_actions server_close""",
)

with tempfile.TemporaryDirectory() as folder:
    is_unix = Server.address_family == socket.AF_UNIX
    client = socket.socket(Server.address_family, Server.socket_type)
    with client, Server(f"{folder}/server" if is_unix else ("127.0.0.1", 0), Handler) as server:
        if scenario == "time-out":
            server.timeout = 0.01
        else:
            if is_unix:
                client.bind(f"{folder}/client")
            client.connect(server.server_address)
            client.send(b"half a line")
        server.handle_request()

print(json.dumps(calls))
