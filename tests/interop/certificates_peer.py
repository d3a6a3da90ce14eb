"""The peer in certificates_interop.ts. It shows each chain of a table, whatever is wrong with it.

Usage: certificates_peer.py client ADDRESS ROWS | server ROWS, where ADDRESS and the file are JSON.
"""

import json
import socket
import ssl
import sys
import time

role, *address, path = sys.argv[1:]
with open(path) as file:
    rows = json.load(file)


def context_for(row, protocol):
    """None if OpenSSL will not even load the chain."""
    context = ssl.SSLContext(protocol)
    context.check_hostname = False
    context.verify_mode = ssl.CERT_NONE
    context.set_ciphers("DEFAULT:@SECLEVEL=0")
    context.maximum_version = ssl.TLSVersion[row["version"]]
    try:
        context.load_cert_chain(row["cert"], row["key"])
    except ssl.SSLError:
        return None
    return context


def visit(context, ca, session=None):
    """Names the ca in the clear, and shakes hands. Gives a session if it was let in."""
    to = json.loads(address[0])
    with socket.socket(socket.AF_UNIX if "path" in to else socket.AF_INET) as plain:
        plain.connect(to.get("path") or (to["hostname"], to["port"]))
        if "port" in to:
            plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        plain.sendall(f"{ca}\n".encode())
        try:
            with context.wrap_socket(plain, session=session) as secure:
                assert secure.session_reused == (session is not None), "it was not resumed"
                return secure.session if secure.recv(9) == b"in" else None
        except OSError:
            return None


def as_client(row):
    context = context_for(row, ssl.PROTOCOL_TLS_CLIENT)
    if not context:
        return None
    own = visit(context, row["ca"])
    foreign = visit(context, "anybody")
    time.sleep(max(0, row.get("resumeAt", 0) - time.time()))
    return {
        "fresh": bool(own),
        "resumed": bool(own and visit(context, row["ca"], own)),
        "foreign": bool(foreign and visit(context, row["ca"], foreign)),
        "hadForeign": bool(foreign),
    }


def as_server(row, listener):
    context = context_for(row, ssl.PROTOCOL_TLS_SERVER)
    # A second visit lets the client resume, if it will.
    for _ in range(2):
        with listener.accept()[0] as plain:
            try:
                if not context:
                    plain.recv(65536)
                else:
                    with context.wrap_socket(plain, server_side=True) as secure:
                        secure.sendall(b"in")
                        secure.recv(1)
            except OSError:
                pass


if role == "client":
    print(json.dumps([as_client(row) for row in rows]))
else:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        print(listener.getsockname()[1], flush=True)
        for row in rows:
            as_server(row, listener)
