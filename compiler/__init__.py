"""The number type that the formulas are written in, and the machines that run what it records.

A formula acts on `number.Number`, which computes nothing: it appends steps to a `tape.Tape`. The steps
then run in doubles or sums of them (`kernel`), or in any precision (`multiprecision`).
"""
