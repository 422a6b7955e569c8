"""Readers for the files that users bring: bytes in, plain data out.

They know no scenario, and import no other part of `sim` but its errors and array types.
"""
