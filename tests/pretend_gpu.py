"""A pretend GPU, which finds device faults on a machine that has none.

Its numbers are real and lie in the CPU's memory, but it keeps CUDA's rules: the tensors of one operation share a
device, and NumPy cannot read them. Its autocast lowers the common products, as CUDA's does, and they sum in
float32, as on tensor cores. It does not model cuDNN, NCCL, memory or a second GPU.

`install` changes the whole process through private parts of PyTorch, so tests take the fixture `on_gpu`, which starts
another. There `Compute.device` is the pretend device unless `device=cpu`, and so is the device of fairseq's trainer.
Workers are not reached: give `jobs=1`. By hand:

    python -m tests.pretend_gpu -m respira run --config tiny jobs=1
    python -m tests.pretend_gpu script.py
"""

import os
import runpy
import subprocess
import sys
from collections import Counter
from pathlib import Path

import torch
from torch.utils import _foreach_utils, _python_dispatch, _pytree, backend_registration

NAME = "pretend"
COMMAND = [sys.executable, "-m", "tests.pretend_gpu"]
ROOT = Path(__file__).resolve().parent.parent
TRAINER = "from tests.pretend_gpu import hydra_train; hydra_train()"
LOWERED = "linear matmul mm bmm addmm einsum conv1d conv2d scaled_dot_product_attention"
KEPT_EXACT = "layer_norm group_norm softmax.int log_softmax.int"
aten = torch.ops.aten
_libraries = []  # their kernels last only as long as they do
operations = Counter()
"""How often each operation ran on the device, by which a test shows that the work was really done there."""
waits = Counter()
"""The operations at which the host would have waited for a real GPU."""
READING = (aten._local_scalar_dense, aten.nonzero, aten.masked_select, aten.equal, aten.is_nonzero, aten.item)
INDEXING = (aten.index, aten.index_put, aten.index_put_, aten._index_put_impl_)
PRODUCTS = (aten.mm, aten.bmm, aten.addmm, aten.convolution, aten.convolution_backward, aten.linear, aten.conv2d)


def run(code, *arguments, python=COMMAND, timeout=600):
    """Run Python source on the pretend device, with `arguments` in `sys.argv[1:]`, and return what it printed."""
    command = [*python, "-c", code, *map(str, arguments)]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=timeout)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-6000:]
    return done.stdout


class DeviceTensor(torch.Tensor):
    """Says that it is on the device. `host` has its values."""

    __torch_function__ = torch._C._disabled_torch_function_impl

    def __new__(cls, host):
        layout = {"strides": host.stride(), "storage_offset": host.storage_offset(), "dtype": host.dtype}
        with torch.inference_mode(False):
            tensor = cls._make_wrapper_subclass(cls, host.shape, device=f"{NAME}:0", **layout)
        tensor.host = host
        return tensor

    @classmethod
    def __torch_dispatch__(cls, operation, types, args=(), kwargs=None):
        return _dispatch(operation, args, kwargs or {})

    # With these two, Module.to swaps a parameter's contents and keeps its identity, as it does on a real GPU.
    def __tensor_flatten__(self):
        return ["host"], None

    @staticmethod
    def __tensor_unflatten__(parts, *_):
        return DeviceTensor(parts["host"])

    def tolist(self):
        waits["tolist"] += 1
        return self.host.tolist()

    def __format__(self, spec):
        return format(self.host, spec)

    def __repr__(self):
        return f"{self.host!r} on {NAME}"


class _EveryOperation(_python_dispatch.TorchDispatchMode):
    """Also sees the operations that make a tensor on the device from none that is there."""

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        return _dispatch(operation, args, kwargs or {})


def _tensors(values):
    """Those among an operation's arguments. PyTorch's own tree functions would take most of the time."""
    found = []
    for value in values:
        if isinstance(value, torch.Tensor):
            found.append(value)
        elif isinstance(value, list | tuple):
            found += _tensors(value)
    return found


def _each_tensor(change, value):
    if isinstance(value, torch.Tensor):
        return change(value)
    return type(value)(_each_tensor(change, item) for item in value) if type(value) in (list, tuple) else value


def _on_host(tensor):
    return tensor.host if isinstance(tensor, DeviceTensor) else tensor


def _require_one_device(name, tensors):
    """A CPU tensor with no axes counts as a number, as it does for CUDA."""
    for tensor in tensors:
        if not isinstance(tensor, DeviceTensor) and tensor.ndim:
            raise RuntimeError(f"Expected all tensors to be on the same device, but {name} got {NAME}:0 and cpu")


def _check(operation, args, kwargs):
    kind = operation.overloadpacket
    if kind in (aten.copy_, aten._has_compatible_shallow_copy_type):
        return
    if kind in INDEXING:
        # The indices, and they alone, may stay on the CPU.
        args = (args[0], *args[2:])
    _require_one_device(operation, _tensors((*args, *kwargs.values())))


def _would_wait(operation, args, kwargs, *, reads_device, stays):
    """Reading a value back waits, and so do a count of a mask and a copy to the device that may block."""
    kind = operation.overloadpacket
    if kind is aten.copy_:
        return args[0].is_cpu != args[1].is_cpu and (args[0].is_cpu or args[2:] != (True,))
    if kind is aten._to_copy and not reads_device:
        return not kwargs.get("non_blocking")
    by_mask = kind in INDEXING and any(index.dtype == torch.bool for index in _tensors(args[1]))
    return kind in READING or by_mask or not stays


def _compute(operation, args, kwargs):
    half = next((x.dtype for x in _tensors(args) if x.dtype in (torch.float16, torch.bfloat16)), None)
    if half is None or operation.overloadpacket not in PRODUCTS:
        return operation(*args, **kwargs)
    if any(x.dtype != half for x in _tensors(args)):
        raise RuntimeError(f"Expected all tensors to have the same type, in {operation}")
    return _each_tensor(lambda x: x.to(half), operation(*_each_tensor(torch.Tensor.float, args), **kwargs))


def _as_on_cpu(operation, args):
    """PyTorch leaves convolutions on a foreign device to two operations that the CPU lacks."""
    if operation is aten.convolution_overrideable.default:
        return aten.convolution.default, args
    if operation is aten.convolution_backward_overrideable.default:
        gradient, x, weight, *geometry = args
        return aten.convolution_backward.default, (gradient, x, weight, [len(weight)], *geometry)
    return operation, args


def _dispatch(operation, args, kwargs):
    reads_device = any(isinstance(tensor, DeviceTensor) for tensor in _tensors((*args, *kwargs.values())))
    target = kwargs.get("device")
    stays = target.type == NAME if target else reads_device
    if not reads_device and not stays:
        return operation(*args, **kwargs)
    if reads_device:
        _check(operation, args, kwargs)
    operation, args = _as_on_cpu(operation, args)
    operations[operation.overloadpacket.__name__] += 1
    if _would_wait(operation, args, kwargs, reads_device=reads_device, stays=stays):
        waits[operation.overloadpacket.__name__] += 1
    host_args = _each_tensor(_on_host, args)
    host_kwargs = {name: _each_tensor(_on_host, value) for name, value in kwargs.items()}
    if target:
        host_kwargs["device"] = torch.device("cpu")
    result = _compute(operation, host_args, host_kwargs)
    if not stays or result is None or (operation is aten.copy_.default and args[0].is_cpu):
        return result
    result = _each_tensor(DeviceTensor, result)
    return _python_dispatch.return_and_correct_aliasing(operation, args, kwargs, result)


class _Across(torch.autograd.Function):
    """To the CPU or back, without counting as a wait."""

    @staticmethod
    def forward(_, x):
        return x.host.clone() if isinstance(x, DeviceTensor) else DeviceTensor(x.clone())

    @staticmethod
    def backward(_, gradient):
        return _Across.forward(None, gradient)


def _lstm(x, *rest):
    """The fused cell that PyTorch asks of a GPU is missing on a CPU, so the whole layer goes there and back."""
    if x.is_cpu:
        return torch.lstm(x, *rest)
    is_packed = isinstance(rest[0], torch.Tensor)  # a packed sequence's batch sizes belong on the CPU
    _require_one_device("lstm", _tensors(rest[is_packed:]))
    results = torch.lstm(*_pytree.tree_map_only(DeviceTensor, _Across.apply, (x.float(), *rest)))
    dtype = torch.float16 if torch.is_autocast_enabled(NAME) else x.dtype  # as cuDNN's, under any autocast
    return tuple(_Across.apply(result).to(dtype) for result in results)


def _add_autocast():
    """Products take the lower precision, norms and softmax take float32, and the rest is left alone."""

    def casting(operation, dtype):
        def cast(x):
            is_float = x.is_floating_point() and x.dtype != torch.float64
            return x.to(dtype or torch.get_autocast_dtype(NAME)) if is_float else x

        def kernel(*args, **kwargs):
            with torch._C._ExcludeDispatchKeyGuard(torch._C.DispatchKeySet(torch._C.DispatchKey.AutocastPrivateUse1)):
                args, kwargs = _pytree.tree_map_only(torch.Tensor, cast, (args, kwargs))
                return operation(*args, **kwargs)

        return kernel

    everything, some = torch.library.Library("_", "IMPL"), torch.library.Library("aten", "IMPL")
    everything.fallback(torch.library.fallthrough_kernel, "AutocastPrivateUse1")
    for names, dtype in ((LOWERED, None), (KEPT_EXACT, torch.float32)):
        for name in names.split():
            kind, _, overload = name.partition(".")
            some.impl(name, casting(getattr(getattr(aten, kind), overload or "default"), dtype), "AutocastPrivateUse1")
    _libraries.extend([everything, some])


class _Backend(backend_registration._DummyBackendModule):
    """What `torch.cuda` is to CUDA. Random numbers come from the CPU's generator."""

    def get_amp_supported_dtype(self):
        return [torch.float16, torch.bfloat16]

    def get_rng_state(self, device=None):
        return torch.get_rng_state()

    def set_rng_state(self, state, device=None):
        torch.set_rng_state(state)


def install():
    """Give this process the device, for good."""
    from audio_frontend.kernels import compute

    backend_registration._setup_privateuseone_for_python_backend(NAME, backend_module=_Backend())
    torch.autograd.set_multithreading_enabled(False)  # a device's own thread would not see the mode
    torch._C._set_only_lift_cpu_tensors(True)  # torch.tensor(..., device=...) then moves its result in sight of it
    _add_autocast()
    torch._VF.lstm = _lstm
    torch.Tensor.pin_memory = lambda tensor, *_: tensor  # there is no page-locked memory
    _foreach_utils._foreach_supported_types.append(DeviceTensor)
    _EveryOperation().__enter__()
    compute.has_tensor_cores = lambda device: True
    compute.Compute.device = property(lambda self: torch.device("cpu" if self.wanted_device == "cpu" else f"{NAME}:0"))

    from respira.stages.pretrain import launch

    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    launch._trainer = lambda: [*COMMAND, "-c", TRAINER]


def hydra_train():
    """`fairseq-hydra-train`, whose trainer moves the model, the loss and each batch as it would to CUDA."""
    from fairseq import trainer, utils
    from fairseq_cli.hydra_train import cli_main

    device = torch.device(NAME, 0)
    build, prepare = trainer.Trainer.__init__, trainer.Trainer._prepare_sample

    def build_on_device(self, cfg, *rest):
        build(self, cfg, *rest)
        if not cfg.common.cpu:
            self.device = device
            self._model.to(device)
            self._criterion.to(device)

    def prepare_on_device(self, *args, **kwargs):
        sample, is_dummy = prepare(self, *args, **kwargs)
        return utils.apply_to_sample(lambda tensor: tensor.to(self.device, non_blocking=True), sample), is_dummy

    trainer.Trainer.__init__, trainer.Trainer._prepare_sample = build_on_device, prepare_on_device
    cli_main()


def main(first, *rest):
    """Take `-c CODE`, `-m MODULE` or a script, as Python does."""
    install()
    sys.argv = list(rest) if first in ("-c", "-m") else [first, *rest]
    if first == "-c":
        code, sys.argv[0] = sys.argv[0], first
        exec(code, {"__name__": "__main__"})
    elif first == "-m":
        runpy.run_module(sys.argv[0], run_name="__main__")
    else:
        runpy.run_path(first, run_name="__main__")


if __name__ == "__main__":
    from tests import pretend_gpu  # under its own name, so that the code that it runs imports the same counter

    pretend_gpu.main(*sys.argv[1:])
