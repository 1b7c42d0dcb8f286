"""This process imports the package, loads the ring's kernels, and forks a copy for each `stand_in.py`.

Starting takes a process two seconds, many times what most tests then ask of it. A copy is a process like any other,
and a rank like any other if mpirun started its stand-in. But all that happens on import has happened already.
"""

import atexit
import contextlib
import functools
import gc
import importlib
import os
import pickle
import runpy
import select
import signal
import socket
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

import ringsim_mpi as rs
import ringsim_mpi.cli.app
from ringsim_mpi.parallel import world
from ringsim_mpi.parallel.comm import Comm

FRESH = (sys.executable,)

_ROOT = Path(__file__).parents[2]
_ENVIRONMENT = dict(os.environ)
"""This is the environment from before any test has patched it."""


@functools.cache
def warm_python(loads_kernels=True, **env):
    """Return the words to put in place of `python` before `-m` or `-c`. The server lasts as long as this process."""
    if sys.platform != "linux":  # Elsewhere, the system's libraries may not survive a fork.
        return FRESH
    stack = contextlib.ExitStack()
    atexit.register(stack.close)
    address = str(Path(stack.enter_context(tempfile.TemporaryDirectory())) / "socket")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    words = [sys.executable, "-m", __name__, address, str(loads_kernels)]
    # Linux shares the cores out by session, so in one of their own, ranks that wait yield to each other alone.
    server = subprocess.Popen(words, cwd=_ROOT, env=_ENVIRONMENT | env, text=True, start_new_session=True, **pipes)
    stack.enter_context(server)
    if not any(line == "ready\n" for line in server.stdout):
        return FRESH  # The package is broken, and each test will say how.
    return (sys.executable, "-I", "-S", str(Path(__file__).with_name("stand_in.py")), address)


def _load_kernels():
    simulation = rs.Simulation(rs.Scenario.load("a-ring", {"box.size": [40.0, 40.0]}), comm=Comm(), threads=1)
    simulation.run(2)
    simulation.measure()
    assert "mpi4py.MPI" not in sys.modules, "each copy must start MPI for itself"


def _fill_cache():
    """Compile in a child. The compiler leaves half a gigabyte of objects, whose pages 64 copies would each dirty."""
    if os.fork() == 0:
        try:
            _load_kernels()
        finally:
            os._exit(0)
    os.wait()


def _fork_for_each_caller(address):
    """Return in each copy, with its connection. The server itself exits when its input is closed."""
    signal.signal(signal.SIGCHLD, _reap)
    with socket.create_server(address, family=socket.AF_UNIX) as listener:
        print("ready", flush=True)
        while sys.stdin not in select.select([sys.stdin, listener], [], [])[0]:
            connection, _ = listener.accept()
            if os.fork() == 0:
                signal.signal(signal.SIGCHLD, signal.SIG_DFL)
                if copy := os.fork():
                    _watch(copy, connection)
                return connection
            connection.close()
    os._exit(0)


def _reap(*_):
    with contextlib.suppress(ChildProcessError):
        while os.waitpid(-1, os.WNOHANG)[0]:
            pass


def _watch(copy, connection):
    """Tell the stand-in how its copy ends, and kill the copy if the stand-in goes first."""
    hangup = select.poll()
    hangup.register(connection, select.POLLHUP)
    threading.Thread(target=lambda: (hangup.poll(), os.kill(copy, signal.SIGKILL))).start()
    try:
        connection.sendall(b"%d" % os.waitstatus_to_exitcode(os.waitpid(copy, 0)[1]))
    finally:
        os._exit(0)


def _take_the_place_of(connection):
    """Adopt the stand-in's files, folder and environment, and return its arguments."""
    with connection, connection.makefile("rb") as stream:
        _, files, _, _ = socket.recv_fds(connection, 1, 4)
        folder, environment, arguments = pickle.load(stream)
    os.chdir(folder)
    os.environ.clear()
    # The copies share a session, so ranks that wait can yield to each other, which costs far less than sleeping.
    os.environ.update(environment, MPIR_CVAR_ENABLE_HEAVY_YIELD="0")
    for number, file in enumerate(files[:3]):
        os.dup2(file, number)
        os.close(file)
    if files[3:]:
        os.environ["PMI_FD"] = str(files[3])
    importlib.reload(world)  # It prepares a rank on import, and only now can tell that this is one.
    return arguments


def _run(option, program, *arguments):
    sys.argv, sys.path[0] = [option, *arguments], ""
    if option == "-m":
        runpy.run_module(program, run_name="__main__", alter_sys=True)
    else:
        sys.modules["__main__"] = main = type(sys)("__main__")
        exec(program, vars(main))


if __name__ == "__main__":
    gc.disable()
    if sys.argv[2] == "True":
        _fill_cache()
        _load_kernels()
    gc.freeze()  # A collection would write to every object, and so copy its page.
    gc.enable()
    _run(*_take_the_place_of(_fork_for_each_caller(sys.argv[1])))
