"""Says, before anything is installed, why the pinned packages would not install here.

The limits are those of the wheels of the ONNX Runtime in requirements/run.txt. Older Pythons must
be able to run this file too.
"""

import importlib.util
import platform
import sys
import sysconfig

OLDEST_PYTHON, NEWEST_PYTHON = (3, 11), (3, 14)
OLDEST_GLIBC, OLDEST_MACOS = (2, 28), (14,)
PLATFORMS = "Linux (x86-64 or ARM64, glibc 2.28 or later) and macOS 14 or later on Apple silicon"


def numbers(version: str) -> tuple:
    return tuple(int(part) for part in version.split(".") if part.isdigit())


def unsupported_system() -> str:
    system, machine = platform.system(), platform.machine()
    if system == "Darwin":
        if machine != "arm64":
            return "ONNX Runtime has no wheel for an Intel Mac, or for an Intel build of Python"
        if numbers(platform.mac_ver()[0]) < OLDEST_MACOS:
            return f"ONNX Runtime has no wheel for macOS {platform.mac_ver()[0]}"
    elif system.startswith(("Windows", "CYGWIN", "MINGW", "MSYS")):
        return "Windows is not supported; use WSL 2"
    elif system != "Linux":
        return f"{system} is not supported"
    elif machine not in ("x86_64", "aarch64") or sys.maxsize < 2**32:
        return f"ONNX Runtime has no wheel for {platform.architecture()[0]} Python on {machine}"
    elif platform.libc_ver()[0] != "glibc" or numbers(platform.libc_ver()[1]) < OLDEST_GLIBC:
        return "ONNX Runtime has no wheel for this C library"
    return ""


def obstacle() -> str:
    reason = unsupported_system()
    if reason:
        return f"{reason}. FreshFrame runs on {PLATFORMS}."
    is_usual = platform.python_implementation() == "CPython"
    is_usual = is_usual and not sysconfig.get_config_var("Py_GIL_DISABLED")
    version = numbers(platform.python_version())[:2]
    if not is_usual or not OLDEST_PYTHON <= version <= NEWEST_PYTHON:
        return (
            "FreshFrame needs the standard build of Python {}.{} to {}.{}, for which ONNX Runtime "
            "has wheels, and this is {} {}. Name another: make demo PYTHON=python3.13"
        ).format(
            *OLDEST_PYTHON,
            *NEWEST_PYTHON,
            platform.python_implementation(),
            platform.python_version(),
        )
    if not all(importlib.util.find_spec(name) for name in ("venv", "ensurepip")):
        return (
            "This Python cannot make a virtual environment. On Debian or Ubuntu, run "
            "`sudo apt install python{}.{}-venv` (or python3-venv), then try again."
        ).format(*version)
    return ""


if __name__ == "__main__":
    sys.exit(obstacle() or 0)
