"""Teaches threadpoolctl Apple's Accelerate, the BLAS of numpy's wheels for macOS. It has a switch from macOS 15 on."""

import os
import sys

import threadpoolctl

_MANY, _ONE = 0, 1  # the switch's settings, which hold for the calling thread


class AccelerateController(threadpoolctl.LibController):  # type: ignore[misc]
    user_api, internal_api = "blas", "accelerate"
    filename_prefixes = ("libblas.dylib",)
    check_symbols = ("BLASSetThreading",)

    def get_num_threads(self) -> int:
        return 1 if self.dynlib.BLASGetThreading() == _ONE else max(os.cpu_count() or 2, 2)

    def set_num_threads(self, num_threads: int) -> None:
        self.dynlib.BLASSetThreading(_ONE if num_threads == 1 else _MANY)

    def get_version(self) -> None:
        return None


def register() -> None:
    if sys.platform == "darwin":
        threadpoolctl.register(AccelerateController)
