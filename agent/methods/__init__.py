"""The mathematics of solving: pure numpy, with no I/O and no clock."""
