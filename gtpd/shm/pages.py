"""Maps memory, and decides the size of its pages. With small ones, nearly every order that is read misses the TLB."""

import contextlib
import ctypes
import mmap
import os

from gtpd.errors import GtpdError

HUGE_PAGE = 2 << 20
# Linux's numbers, which the mmap module does not name.
MAP_FIXED = 0x10
MAP_NORESERVE = 0x4000
MADV_POPULATE_WRITE = 23
MADV_COLLAPSE = 25


def private_memory(size: int, huge: bool = False) -> mmap.mmap:
    """Zeroed memory that costs nothing until it is touched. Huge pages suit only what will be touched all over."""
    try:
        memory = mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS | MAP_NORESERVE)
    except OSError as error:
        raise GtpdError(f"cannot map {size:,} bytes of memory: {error.strerror}; lower the capacities") from error
    with contextlib.suppress(OSError):
        memory.madvise(mmap.MADV_HUGEPAGE if huge else mmap.MADV_NOHUGEPAGE)
    return memory


def aligned_file_memory(descriptor: int, size: int) -> mmap.mmap:
    """Maps a file where huge pages can back it. The result is rounded up to a whole one.

    Linux aligns such a stretch of private memory, but not a file, and Python cannot name an address. So the file is
    mapped over private memory, whose object then owns it.
    """
    memory = private_memory(-(-size // HUGE_PAGE) * HUGE_PAGE)
    start = ctypes.c_void_p(ctypes.addressof(ctypes.c_char.from_buffer(memory)))
    map_at = ctypes.CDLL(None, use_errno=True).mmap
    map_at.restype = ctypes.c_void_p
    access, flags = mmap.PROT_READ | mmap.PROT_WRITE, mmap.MAP_SHARED | MAP_FIXED
    if map_at(start, ctypes.c_size_t(size), access, flags, descriptor, ctypes.c_long(0)) != start.value:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return memory


def touch(memory: mmap.mmap, start: int = 0, length: int | None = None) -> None:
    """Takes the page faults of a stretch now, on huge pages. It does as much of that as the kernel can."""
    first = start // mmap.PAGESIZE * mmap.PAGESIZE
    end = len(memory) if length is None else min(start + length, len(memory))
    for advice in (mmap.MADV_HUGEPAGE, MADV_COLLAPSE, MADV_POPULATE_WRITE):
        with contextlib.suppress(OSError):
            memory.madvise(advice, first, end - first)
