"""Times work on a GPU with device events, which leave out what the host does before and after."""

import time

from benchmarks.timing import Times

REPEATS = 3


def seconds_on(device, work):
    """On the CPU, it is the clock's time."""
    if device.name == "cpu":
        started = time.perf_counter()
        work()
        return time.perf_counter() - started
    cuda = device.xp.cuda
    with device.current():
        start, end = cuda.Event(), cuda.Event()
        cuda.Device().synchronize()
        start.record()
        work()
        cuda.Device().synchronize()  # a peer may use streams of its own
        end.record()
        end.synchronize()
        return cuda.get_elapsed_time(start, end) / 1000


def alternate_on(contenders):
    """Time ``{name: (device, work)}`` in turns. Each has run before, so nothing is compiled while it is timed."""
    times = {name: Times([]) for name in contenders}
    for _ in range(REPEATS):
        for name, (device, work) in contenders.items():
            times[name].seconds.append(seconds_on(device, work))
    return times
