"""Compiled kernels of epipy, and the Cython interface to them."""

from pathlib import Path

__all__ = ["get_include"]


def get_include() -> str:
    """Return the folder of the C headers that ``cimport epicore`` needs.

    Returns
    -------
    str
        A path to give the C compiler as an include directory.
    """
    return str(Path(__file__).parent / "include")
