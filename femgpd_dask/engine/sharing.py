"""Put a value on the cluster once, for many tasks to take as an argument."""

import logging
import pickle
import uuid
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any
from weakref import WeakSet

import numpy as np
from distributed import Client, Future

from femgpd_dask.remote import cause_text
from femgpd_dask.waiting import awaiting

log = logging.getLogger(__name__)

DIRECT_BYTES = 2**22
"""A larger value goes straight to a worker."""

_CONNECT_SECONDS = 10.0
_SLOWEST_BYTES_A_SECOND = 5e6

_cut_off: WeakSet[Client] = WeakSet()
"""Clients that cannot reach their workers, as from outside a Kubernetes cluster."""


class Shared(ABC):
    """A value on the cluster. `run_tasks` hands the value itself to each task."""

    future: Future
    is_direct: bool
    """Whether it rests on data that only workers hold, and so can be lost with them."""

    @abstractmethod
    def restore(self) -> None:
        """Put it there again, in a way that outlasts the workers."""

    def derived(self, change: Callable[..., Any], *arguments: Any) -> "Shared":
        """`change(value, *arguments)`, made on the cluster."""
        return _Derived(self, change, arguments)


class _Derived(Shared):
    def __init__(self, source: Shared, change: Callable[..., Any], arguments: tuple) -> None:
        self._source, self._change = source, partial(_changed, change, arguments)
        self._make()

    def restore(self) -> None:
        if self.is_direct:
            self._source.restore()
            self._make()

    def _make(self) -> None:
        source, self.is_direct = self._source.future, self._source.is_direct
        self.future = submit(source.client, self._change, source, key=task_key("derived"))


def _changed(change: Callable[..., Any], arguments: tuple, parcel: "Parcel") -> "Parcel":
    return Parcel(change(parcel.value, *arguments))


class _Sent(Shared):
    def __init__(self, client: Client, value: object, name: str) -> None:
        self._client, self._parcel, self._name = client, Parcel(value), name
        self.is_direct = False
        if (size := self._parcel.size()) > DIRECT_BYTES and client not in _cut_off:
            self._send_direct(size)
        if not self.is_direct:
            self._send_as_task()

    def restore(self) -> None:
        if self.is_direct:
            log.info("The workers that held the %s were lost: sending them again.", self._name)
            self.is_direct = False
            self._send_as_task()

    def _send_direct(self, size: int) -> None:
        key, client = task_key(self._name), self._client
        if not (worker := min(client.nthreads(), default=None)):
            return
        options = {"workers": [worker], "direct": True, "asynchronous": True}
        scatter = partial(client.scatter, {key: self._parcel}, **options)
        patience = _CONNECT_SECONDS + size / _SLOWEST_BYTES_A_SECOND
        try:
            with awaiting(f"a worker to take the {self._name}"):
                client.sync(client.rpc(worker).identity, callback_timeout=_CONNECT_SECONDS)
                self.future = client.sync(scatter, callback_timeout=patience)[key]
            self.is_direct = True
        except OSError as error:
            _cut_off.add(client)
            log.warning(
                "A worker could not be reached directly (%s). Large data go through the scheduler, "
                "which needs the memory for them.",
                cause_text(error),
            )

    def _send_as_task(self) -> None:
        # As bytes, which the scheduler does not unpack.
        content = pickle.dumps(self._parcel, 5)
        self.future = submit(self._client, pickle.loads, content, key=task_key(self._name))


def share(client: Client, value: object, name: str) -> Shared:
    """Put a value on the cluster, for as long as what is returned is kept.

    A large one goes to one worker, from which the others fetch it, so the scheduler never holds it.
    If that fails, or all who hold it are lost, it becomes a task, which the scheduler can repeat.
    """
    return _Sent(client, value, name)


class Parcel:
    """Carries a value past Dask, which would search its containers and load any lazy array."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def size(self) -> int:
        outline, buffers = self._packed()
        return len(outline) + sum(buffer.raw().nbytes for buffer in buffers)

    def _packed(self) -> tuple[bytes, list[pickle.PickleBuffer]]:
        buffers: list[pickle.PickleBuffer] = []
        return pickle.dumps(self.value, 5, buffer_callback=buffers.append), buffers

    def __reduce__(self) -> tuple[Any, ...]:
        outline, buffers = self._packed()
        return _unpacked, (outline, [np.frombuffer(buffer.raw(), np.uint8) for buffer in buffers])


def _unpacked(outline: bytes, buffers: list[np.ndarray]) -> Parcel:
    """Copies, because arrays inside a message are not aligned, as compiled code needs them."""
    return Parcel(pickle.loads(outline, buffers=[buffer.copy() for buffer in buffers]))


def submit(client: Client, *call: Any, **options: Any) -> Future:
    """`client.submit`, without Dask's advice to scatter what must survive a lost worker."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(*call, **options)


def task_key(name: str) -> str:
    """A new key, which the dashboard shows under `name`."""
    return f"{name.replace(' ', '_')}-{uuid.uuid4().hex}"
