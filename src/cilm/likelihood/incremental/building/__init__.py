"""Laying a bound model out in the arrays that the compiled code works on."""
