"""Threads and memory of the machine that runs a job."""

from .blas import serial_blas
from .memory import memory_limit, require_memory, room_for
from .threads import thread_count
