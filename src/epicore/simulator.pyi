# This module has only a Cython interface; see simulator.pxd.
