"""Compiled kernels of epipy, and the Cython interface to them."""

from pathlib import Path

__all__ = ["API_VERSION", "get_include"]

#: The version of the Cython interface. It rises when a declaration is added; none is ever changed.
API_VERSION = 1


def get_include() -> str:
    """Return the folder of the C headers that ``cimport epicore`` needs.

    Returns
    -------
    str
        A path to give the C compiler as an include directory.
    """
    return str(Path(__file__).parent / "include")
