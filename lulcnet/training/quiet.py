"""Keeps Lightning from leaving traces in the user's program."""

import logging
import signal
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import torch

from lulcnet.errors import InputError
from lulcnet.training.hardware import Hardware, torch_settings_restored


@contextmanager
def quiet_lightning(hardware: Hardware) -> Iterator[None]:
    """Keeps its advice off the screen, and turns its exit on Ctrl-C or SIGTERM back into an interrupt."""
    logs = [logging.getLogger(f"lightning.{name}") for name in ("pytorch", "fabric")]
    levels = [log.level for log in logs]
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        for log in logs:
            log.setLevel(logging.ERROR)
        with warnings.catch_warnings(), torch_settings_restored(hardware):
            warnings.filterwarnings("ignore", module=r"lightning|torch\.(utils|optim)")
            yield
    except SystemExit:
        raise KeyboardInterrupt from None
    except torch.OutOfMemoryError:
        raise InputError("The GPU's memory is full. Lower model.batch_size= or model.chip=.") from None
    finally:
        for log, level in zip(logs, levels, strict=True):
            log.setLevel(level)
        for number, handler in handlers.items() if threading.current_thread() is threading.main_thread() else ():
            signal.signal(number, handler or signal.SIG_DFL)
