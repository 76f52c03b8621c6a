"""A GPU's kernel run on the CPU, and a stand-in for NVIDIA's driver that launches it so."""

import collections
import ctypes
import dataclasses
import functools
import gc
import itertools
import re
import threading
import types

import numpy as np
import pytest

from jaxsweep.compiler import cuda, ptx
from jaxsweep.compiler.cpu import Loaded, host

_GLOBAL = r"ptr addrspace\(1\)"
#: Runs a grid. `@ranges` lists the memory that may be touched, as starts and ends, up to a 0.
_GRID = """
@ctaid = internal global i32 0
@tid = internal global i32 0
@ranges = internal global ptr null
@faults = internal global i64 0
@elsewhere = internal addrspace(1) global i64 -1
define i64 @grid(ptr %arguments, i32 %blocks, i32 %threads, ptr %ranges) {{
entry:
store ptr %ranges, ptr @ranges
store i64 0, ptr @faults
{loads}
%total = mul i32 %blocks, %threads
br label %run
run:
%left = phi i32 [%total, %entry], [%number, %run]
%number = sub i32 %left, 1
%block = udiv i32 %number, %threads
%thread = urem i32 %number, %threads
store i32 %block, ptr @ctaid
store i32 %thread, ptr @tid
call void @kernel({arguments})
%last = icmp eq i32 %number, 0
br i1 %last, label %stop, label %run
stop:
%faults = load i64, ptr @faults
ret i64 %faults
}}
define ptr addrspace(1) @checked(ptr addrspace(1) %pointer, i64 %size) noinline {{
entry:
%first = ptrtoint ptr addrspace(1) %pointer to i64
%end = add i64 %first, %size
%ranges = load ptr, ptr @ranges
%excess = urem i64 %first, %size
%aligned = icmp eq i64 %excess, 0
br i1 %aligned, label %table0, label %fault
{tables}
br label %before
before:
br label %search
search:
%range = phi ptr [%ranges, %before], [%next, %compare]
%low = load i64, ptr %range
%exhausted = icmp eq i64 %low, 0
br i1 %exhausted, label %fault, label %compare
compare:
%second = getelementptr i64, ptr %range, i64 1
%next = getelementptr i64, ptr %range, i64 2
%high = load i64, ptr %second
%inside = call i1 @within(i64 %first, i64 %end, i64 %low, i64 %high)
br i1 %inside, label %good, label %search
good:
ret ptr addrspace(1) %pointer
fault:
store i64 1, ptr @faults
ret ptr addrspace(1) @elsewhere
}}
define i1 @within(i64 %first, i64 %end, i64 %low, i64 %high) {{
%above = icmp uge i64 %first, %low
%below = icmp ule i64 %end, %high
%both = and i1 %above, %below
ret i1 %both
}}"""
_IN_TABLE = """
%low{n} = ptrtoint ptr addrspace(1) {name} to i64
%high{n} = add i64 %low{n}, {size}
%in{n} = call i1 @within(i64 %first, i64 %end, i64 %low{n}, i64 %high{n})
br i1 %in{n}, label %good, label %table{next}
table{next}:"""


def _size(form):
    return {"double": 8, "float": 4}.get(form) or int(form[1:]) // 8


def _with_checks(text):
    """Send each load and store of global memory through `@checked`."""
    numbers = itertools.count()

    def checked(access):
        before, form, pointer = access[1], access[2] or access[3], access[4]
        name = f"%checked{next(numbers)}"
        call = f"call ptr addrspace(1) @checked(ptr addrspace(1) {pointer}, i64 {_size(form)})"
        return f"{name} = {call}\n{before}, ptr addrspace(1) {name}"

    pattern = rf"^(\S+ = load (\w+)|store (\w+) \S+), {_GLOBAL} ([%@][\w.]+)"
    text, count = re.subn(pattern, checked, text, flags=re.MULTILINE)
    assert count == len(re.findall(rf"\b(?:load|store) .*{_GLOBAL}", text))
    return text


class Emulator:
    """A GPU's LLVM module, compiled for the CPU. Its threads run one by one, the last first."""

    def __init__(self, text, checked=False):
        parameters = re.search(r"ptx_kernel void @kernel\((.*?)\) \"", text, re.DOTALL)[1]
        self.forms = [each.strip().rpartition(" ")[0] for each in parameters.split(",")]
        tables = re.findall(r"^(@\w+) = .*constant \[(\d+) x (\w+)\]", text, re.MULTILINE)
        text = _with_checks(text) if checked else text
        text = re.sub(r"declare i32 @llvm\.nvvm.*|ptx_kernel ", "", text)
        text = re.sub(
            r"call i32 @llvm\.nvvm\.read\.ptx\.sreg\.(\w+)\.x\(\)", r"load i32, ptr @\1", text
        )
        text += _GRID.format(
            loads="\n".join(
                f"%at{n} = getelementptr i64, ptr %arguments, i64 {n}\n"
                f"%a{n} = load {form}, ptr %at{n}"
                for n, form in enumerate(self.forms)
            ),
            arguments=", ".join(f"{form} %a{n}" for n, form in enumerate(self.forms)),
            tables="table0:"
            + "".join(
                _IN_TABLE.format(n=n, next=n + 1, name=name, size=int(count) * _size(form))
                for n, (name, count, form) in enumerate(tables)
            ),
        )
        self._code, self._lock = Loaded(text, host()), threading.Lock()
        pointer, count = ctypes.c_void_p, ctypes.c_int32
        signature = ctypes.CFUNCTYPE(ctypes.c_int64, pointer, count, count, pointer)
        self._grid = signature(self._code.address("grid"))

    def launch(self, blocks, threads, arguments, memory=()):
        """Whether the kernel kept to its tables and the arrays of `memory`, if it is checked."""
        ends = [(each.ctypes.data, each.ctypes.data + each.nbytes) for each in memory]
        ranges, words = np.array([*ends, (0, 0)], np.uint64), np.array(arguments, np.uint64)
        with self._lock:
            return not self._grid(words.ctypes.data, blocks, threads, ranges.ctypes.data)


class RefusedError(Exception):
    """The driver answers with this status."""


@dataclasses.dataclass
class Context:
    """A device's primary context."""

    retained: int = 0
    memory: dict = dataclasses.field(default_factory=dict)
    modules: dict = dataclasses.field(default_factory=dict)
    #: After a fault in a kernel, every call in the context answers with it.
    fault: str | None = None


class StandIn:
    """The driver, as cuda.h documents it and as `cuda.bindings.driver` presents it.

    A call that breaks a rule is noted in `broken`. Queued work is done only when its stream is
    synchronised, and new memory is filled with rubbish.
    """

    #: How many results follow the status, for the functions that have any.
    RESULTS = types.MappingProxyType(
        dict.fromkeys(("cuDeviceGet", "cuDeviceGetAttribute", "cuDevicePrimaryCtxRetain"), 1)
        | dict.fromkeys(("cuCtxPopCurrent", "cuModuleLoadData", "cuModuleGetFunction"), 1)
        | {"cuMemAlloc": 1, "cuMemGetInfo": 2}
    )

    def __init__(self, bindings, emulator_of):
        self.bindings, self._emulator_of = bindings, emulator_of
        self.contexts = {1: Context(), 2: Context()}
        self.capability, self.processors = (8, 0), 2
        #: The bytes that a device has, and those that it claims beyond them.
        self.capacity, self.exaggeration = 2**30, 0
        #: The clock, and what a launch adds to it for each unit of fuel.
        self.now, self.seconds_a_fuel = 0.0, 0.0
        #: Called with each function's name after it has worked, and before.
        self.after = self.before = lambda name: None
        self.calls, self.launches, self.broken = [], [], []
        self._initialised, self._handles = False, itertools.count(100)
        self._stacks, self._queues = collections.defaultdict(list), collections.defaultdict(list)
        self._lock = threading.RLock()

    def device(self, ordinal=0, platform_version="PJRT C API\ncuda 13000"):
        """What JAX would call this device."""
        client = types.SimpleNamespace(platform_version=platform_version)
        return types.SimpleNamespace(
            platform="gpu", device_kind="Stand-in", local_hardware_id=ordinal, client=client
        )

    def fail(self, name, status, skipped=0):
        """Make one call of a function answer with this status."""
        count = itertools.count()

        def before(called):
            if called == name and next(count) == skipped:
                raise RefusedError(status)

        self.before = before

    @property
    def stack(self):
        """This thread's contexts. The last is current."""
        return self._stacks[threading.get_ident()]

    def idle(self):
        """Whether nothing is allocated, queued or current."""
        memory = (each.memory for each in self.contexts.values())
        return not any((*memory, *self._queues.values(), *self._stacks.values()))

    def empty(self):
        """Whether nothing is loaded or retained either."""
        return self.idle() and not any(x.retained or x.modules for x in self.contexts.values())

    def answer(self, name, *arguments):
        with self._lock:
            self.calls.append(name)
            try:
                self.before(name)
                self._require(self._initialised or name == "cuInit", "NOT_INITIALIZED")
                status, results = "CUDA_SUCCESS", getattr(self, name)(*arguments) or ()
            except RefusedError as error:
                status, results = f"CUDA_ERROR_{error}", [None] * self.RESULTS.get(name, 0)
        self.after(name)
        return (getattr(self.bindings.CUresult, status), *results)

    def _require(self, rule, status="INVALID_VALUE"):
        if not rule:
            self.broken.append((self.calls[-1], status))
            raise RefusedError(status)

    def _current(self):
        self._require(self.stack and self.contexts[self.stack[-1]].retained, "INVALID_CONTEXT")
        return self.contexts[self.stack[-1]]

    def _healthy(self):
        if self._current().fault:
            raise RefusedError(self._current().fault)
        return self._current()

    def _queue(self, stream):
        self._require(int(stream) == self.bindings.CU_STREAM_PER_THREAD, "INVALID_HANDLE")
        self._current()
        return self._queues[threading.get_ident(), self.stack[-1]]

    def _bytes(self, address, size):
        found = [
            block[int(address) - start :][:size]
            for start, block in self._healthy().memory.items()
            if start <= int(address) <= start + block.size - size
        ]
        self._require(found)
        return found[0]

    def _host_bytes(self, data, size):
        self._require(data.flags.c_contiguous and size <= data.nbytes)
        return data.reshape(-1).view(np.uint8)[:size]

    def _free(self):
        return self.capacity - sum(each.size for each in self._healthy().memory.values())

    def cuInit(self, flags):
        self._require(flags == 0)
        self._initialised = True

    def cuDeviceGet(self, ordinal):
        if ordinal + 1 not in self.contexts:
            raise RefusedError("INVALID_DEVICE")
        return [self.bindings.CUdevice(ordinal)]

    def cuDeviceGetAttribute(self, attribute, device):
        self._require(int(device) + 1 in self.contexts, "INVALID_DEVICE")
        names = ("COMPUTE_CAPABILITY_MAJOR", "COMPUTE_CAPABILITY_MINOR", "MULTIPROCESSOR_COUNT")
        place = names.index(attribute.name.removeprefix("CU_DEVICE_ATTRIBUTE_"))
        return [(*self.capability, self.processors)[place]]

    def cuDevicePrimaryCtxRetain(self, device):
        self.contexts[int(device) + 1].retained += 1
        return [self.bindings.CUcontext(int(device) + 1)]

    def cuDevicePrimaryCtxRelease(self, device):
        self._require(self.contexts[int(device) + 1].retained, "INVALID_CONTEXT")
        self.contexts[int(device) + 1].retained -= 1

    def cuCtxPushCurrent(self, context):
        self._require(self.contexts[int(context)].retained, "INVALID_CONTEXT")
        self.stack.append(int(context))

    def cuCtxPopCurrent(self):
        self._require(self.stack, "INVALID_CONTEXT")
        return [self.bindings.CUcontext(self.stack.pop())]

    def cuModuleLoadData(self, image):
        self._require(image.endswith(b"\0"), "INVALID_PTX")
        code, handle = image[:-1].decode(), next(self._handles)
        target = int(re.search(r"^\.target sm_(\d+)$", code, re.MULTILINE)[1])
        self._require(divmod(target, 10) <= self.capability, "INVALID_PTX")
        self._healthy().modules[handle] = code
        return [self.bindings.CUmodule(handle)]

    def cuModuleGetFunction(self, module, name):
        self._require(int(module) in self._healthy().modules, "INVALID_HANDLE")
        self._require(
            f".entry {name.decode()}(" in self._current().modules[int(module)], "NOT_FOUND"
        )
        return [self.bindings.CUfunction(int(module))]

    def cuModuleUnload(self, module):
        self._require(self._current().modules.pop(int(module), None))
        self._healthy()

    def cuMemGetInfo(self):
        return self._free() + self.exaggeration, self.capacity + self.exaggeration

    def cuMemAlloc(self, size):
        self._require(size > 0)
        if size > self._free():
            raise RefusedError("OUT_OF_MEMORY")
        block = np.full(size, 0xA5, np.uint8)
        self._current().memory[block.ctypes.data] = block
        return [self.bindings.CUdeviceptr(block.ctypes.data)]

    def cuMemFree(self, address):
        self._require(not self._queue(self.bindings.CU_STREAM_PER_THREAD))
        self._require(self._current().memory.pop(int(address), None) is not None)
        self._healthy()

    def cuMemsetD8Async(self, address, byte, size, stream):
        self._queue(stream).append(functools.partial(self._bytes(address, size).fill, byte))

    def cuMemcpyHtoDAsync(self, address, data, size, stream):
        ends = self._bytes(address, size), self._host_bytes(data, size)
        self._queue(stream).append(functools.partial(np.copyto, *ends))

    def cuMemcpyDtoHAsync(self, data, address, size, stream):
        ends = self._host_bytes(data, size), self._bytes(address, size)
        self._queue(stream).append(functools.partial(np.copyto, *ends))

    def cuLaunchKernel(self, function, *rest):
        (blocks, *grid), (threads, *block) = rest[:3], rest[3:6]
        shared_bytes, stream, (values, forms), extra = rest[6:]
        context = self._healthy()
        self._require(int(function) in context.modules, "INVALID_HANDLE")
        code = context.modules[int(function)]
        emulator, most = self._emulator_of(code), re.search(r"\.maxntid (\d+)", code)
        self._require(0 < blocks < 2**31 and 0 < threads <= (int(most[1]) if most else 1024))
        self._require(grid == block == [1, 1] and shared_bytes == extra == 0)
        self._require([ctypes.sizeof(form) for form in forms] == [8] * len(emulator.forms))
        self._require(all(type(value) is int and 0 <= value < 2**63 for value in values))

        def run():
            *_, cells, fuel = values
            seconds = fuel * self.seconds_a_fuel
            self.now += seconds
            self.launches.append(types.SimpleNamespace(cells=cells, fuel=fuel, seconds=seconds))
            if not emulator.launch(blocks, threads, values, context.memory.values()):
                context.fault = "ILLEGAL_ADDRESS"

        self._queue(stream).append(run)

    def cuStreamSynchronize(self, stream):
        queue = self._queue(stream)
        while queue:
            queue.pop(0)()
        self._healthy()


@pytest.fixture(scope="session")
def emulator():
    """Makes an `Emulator`, once for each text."""
    return functools.cache(Emulator)


@pytest.fixture(scope="session")
def bindings():
    """`cuda.bindings.driver`."""
    return pytest.importorskip("cuda.bindings.driver", reason="cuda-bindings is not installed")


@pytest.fixture(scope="session")
def has_driver(bindings):
    """Whether this machine has the real thing."""
    try:
        bindings.cuDriverGetVersion()
    except RuntimeError:
        return False
    return True


@pytest.fixture(scope="session")
def forms_seen():
    """Each function's name with the types of its arguments, once the real bindings took them."""
    return set()


@pytest.fixture
def driver(bindings, has_driver, forms_seen, emulator, monkeypatch):
    """A `StandIn` in the driver's place. No rule may be broken, and nothing left over."""
    sources, compiled = {}, ptx.compiled
    stand_in = StandIn(bindings, lambda code: emulator(sources[code], checked=True))

    def remembered(text):
        sources[code := compiled(text)] = text
        return code

    def call(name, real, *arguments):
        # The real bindings convert the arguments before they find that there is no driver.
        form = (name, *map(type, arguments))
        if not has_driver and form not in forms_seen:
            with pytest.raises(RuntimeError):
                real(*arguments)
            forms_seen.add(form)
        return stand_in.answer(name, *arguments)

    def unknown(name, *_):
        pytest.fail(f"the stand-in lacks {name}")

    for name in filter(re.compile("cu[A-Z]").match, dir(bindings)):
        known = functools.partial(call, name, getattr(bindings, name))
        missing = functools.partial(unknown, name)
        monkeypatch.setattr(bindings, name, known if hasattr(StandIn, name) else missing)
    monkeypatch.setattr(ptx, "compiled", remembered)
    monkeypatch.setattr(cuda, "perf_counter", lambda: stand_in.now)
    yield stand_in
    if not stand_in.empty():
        gc.collect()
    assert not stand_in.broken
    assert stand_in.empty()
