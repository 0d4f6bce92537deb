"""A Python that has already imported PyTorch, fairseq and scikit-learn, which takes most of a short process's time.

`python()` is a command that takes `-c CODE`, `-m MODULE` or a script. It hands its arguments, folder, environment and
standard streams to a fork of a server that holds those imports, and ends as the fork does. If it is killed, so is
the fork. None of respira is imported ahead, so `PYTHONPATH` may name a release.

A test of what a process imports, or of its memory or process group, starts `sys.executable` instead.
"""

import json
import os
import socket
import sys

ADDRESS = "RESPIRA_TEST_SERVER"
LIBRARIES = (
    *("torch", "torch._dynamo", "fairseq", "fairseq.trainer", "sklearn.linear_model", "sklearn.ensemble"),
    *("scipy.cluster.hierarchy", "matplotlib.figure", "matplotlib.backends.backend_svg", "jinja2", "loky"),
)


def python():
    """The server is started at the first call, and ends with this process."""
    if sys.platform != "linux":
        return [sys.executable, "-P"]
    if ADDRESS not in os.environ:
        _start_server()
    return [sys.executable, "-I", "-S", __file__]


def use_for_trainers():
    """From now on this process starts `fairseq-hydra-train` and torchrun through `python()`."""
    import subprocess

    start = subprocess.Popen.__init__

    def start_warm(self, args, *more, **options):
        if isinstance(args, list | tuple) and args[0] == sys.executable and _is_trainer(args):
            args = [*python(), *args[1:]] if sys.platform == "linux" else args
            if options.get("env") is not None and ADDRESS in os.environ:
                options["env"] = options["env"] | {ADDRESS: os.environ[ADDRESS]}
        start(self, args, *more, **options)

    subprocess.Popen.__init__ = start_warm


def _is_trainer(command):
    head = " ".join(map(str, command[1:3]))
    return any(name in head for name in ("fairseq-hydra-train", "fairseq_cli", "torch.distributed.run", "pretend_gpu"))


def _start_server():
    import atexit
    import subprocess
    import tempfile

    folder = tempfile.TemporaryDirectory()  # which only this user can enter
    address = os.path.join(folder.name, "socket")
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(address)
        listener.listen()
        command = [sys.executable, "-P", __file__, "--serve", str(listener.fileno())]
        environment = os.environ | {
            "OMP_NUM_THREADS": "1",
            "OPENBLAS_NUM_THREADS": "1",
        }  # threads do not survive a fork
        server = subprocess.Popen(command, stdin=subprocess.PIPE, pass_fds=[listener.fileno()], env=environment)
    os.environ[ADDRESS] = address
    atexit.register(folder.cleanup)
    atexit.register(server.communicate)  # it ends when its input is closed


def _ask():
    with socket.socket(socket.AF_UNIX) as server:
        server.connect(os.environ[ADDRESS])
        socket.send_fds(server, [b"."], [0, 1, 2])
        server.sendall(json.dumps([sys.argv[1:], os.getcwd(), dict(os.environ)]).encode() + b"\n")
        code = server.recv(1)
    if not code:  # the fork was killed
        os.kill(os.getpid(), 9)
    sys.exit(code[0])


def _serve(listener):
    import contextlib
    import gc
    import importlib
    import logging
    import select

    gc.disable()
    # fairseq would set up logging for every fork.
    logging.root.addHandler(placeholder := logging.NullHandler())
    for name in LIBRARIES:
        importlib.import_module(name)
    logging.root.removeHandler(placeholder)
    gc.freeze()
    gc.enable()
    use_for_trainers()

    while sys.stdin not in select.select([listener, sys.stdin], [], [])[0]:
        client, _ = listener.accept()
        if os.fork() == 0:
            try:
                listener.close()
                client.sendall(bytes([_become(client)]))
            finally:
                os._exit(0)
        client.close()
    with contextlib.suppress(ChildProcessError):
        while os.wait():  # so that the time of the forks counts as the tests'
            pass


def _become(client):
    """Do what the client was asked to, and return the exit code."""
    import atexit
    import fcntl
    import signal
    import traceback

    for number, stream in enumerate(socket.recv_fds(client, 1, 3)[1]):
        os.dup2(stream, number)
    arguments, folder, environment = json.loads(client.makefile().readline())
    # The client says no more, so the next event on the socket is its death.
    fcntl.fcntl(client, fcntl.F_SETOWN, os.getpid())
    fcntl.fcntl(client, fcntl.F_SETSIG, signal.SIGKILL)
    fcntl.fcntl(client, fcntl.F_SETFL, os.O_ASYNC)
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    sys.path[:0] = filter(None, environment.get("PYTHONPATH", "").split(os.pathsep))
    # The server's own streams remember whether they can seek.
    sys.stdout = os.fdopen(1, "w", buffering=1, closefd=False)
    sys.stderr = os.fdopen(2, "w", buffering=1, errors="backslashreplace", closefd=False)
    sys.modules["numpy"].random.seed()

    code = 0
    try:
        _run(*arguments)
    except SystemExit as stop:
        code = stop.code or 0
    except BaseException:
        code = traceback.format_exc()
    if not isinstance(code, int):
        print(code, file=sys.stderr)
        code = 1
    atexit._run_exitfuncs()
    sys.stdout.flush()
    sys.stderr.flush()
    return code % 256


def _run(first, *rest):
    import runpy
    import types

    if first == "-c":
        sys.argv = [first, *rest[1:]]
        sys.path.insert(0, "")
        main = sys.modules["__main__"] = types.ModuleType("__main__")
        exec(compile(rest[0], "<string>", "exec"), vars(main))
    elif first == "-m":
        sys.argv = list(rest)
        sys.path.insert(0, os.getcwd())
        runpy.run_module(rest[0], run_name="__main__", alter_sys=True)
    else:
        sys.argv = [first, *rest]
        runpy.run_path(first, run_name="__main__")


if __name__ == "__main__":
    if sys.argv[1] == "--serve":
        _serve(socket.socket(fileno=int(sys.argv[2])))
        os._exit(0)
    _ask()
