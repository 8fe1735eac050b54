"""The vector C, and the choice of its instruction set at run time."""
