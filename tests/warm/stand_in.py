"""`stand_in.py ADDRESS ARGUMENTS` has a copy of `server.py` run Python's arguments, and ends as that copy does."""

import os
import pickle
import socket
import sys

_, address, *arguments = sys.argv
to_mpirun = [int(os.environ["PMI_FD"])] if "PMI_FD" in os.environ else []
with socket.socket(socket.AF_UNIX) as server:
    server.connect(address)
    socket.send_fds(server, [b"."], [0, 1, 2, *to_mpirun])
    server.sendall(pickle.dumps((os.getcwd(), dict(os.environ), arguments)))  # noqa: PTH109
    status = int(server.recv(16))
if status < 0:
    os.kill(os.getpid(), -status)
sys.exit(status)
