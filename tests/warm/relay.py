"""`relay.py SOCKET COMMAND...` has the test at the socket run the command, and ends as that did."""

import json
import os
import socket
import sys

if __name__ == "__main__":
    with socket.socket(socket.AF_UNIX) as test:
        test.connect(sys.argv[1])
        socket.send_fds(test, [b"."], [0, 1, 2])
        test.sendall(json.dumps([sys.argv[2:], os.getcwd(), dict(os.environ)]).encode())
        test.shutdown(socket.SHUT_WR)
        (status,) = test.recv(1)
    sys.exit(status)
