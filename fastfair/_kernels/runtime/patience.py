"""Dropping an interpreted call once compiling its kernel would have been quicker."""

import threading
import time


class Outgrown(Exception):
    """An interpreted call went on too long and was dropped. Reset its scratch, and call again."""


class _Thread(threading.local):
    patient_until = float("inf")


_thread = _Thread()


def be_patient_until(moment: float) -> None:
    """Set the `time.monotonic()` at which this thread's interpreted call is dropped."""
    _thread.patient_until = moment


def check_patience() -> None:
    if time.monotonic() > _thread.patient_until:
        raise Outgrown
