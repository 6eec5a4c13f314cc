"""A river gauge's rating curve, Q = a (stage − zero)^b, and that of a side channel."""

import math
import sys

a, b, zero, side_a = (float(line[:12]) for line in sys.stdin)

lines = ["RATING CURVE", "", "  STAGE   LOG10(Q)"]
for stage in (0.6, 0.9, 1.4, 2.2, 3.1):
    lines.append(f"{stage:7.2f} {math.log10(a * (stage - zero) ** b):10.6f}")
lines += ["", f"FLOOD AT 4.5 M: RIVER={a * (4.5 - zero) ** b:.6E}, SIDE={side_a * 2**b:.6E}"]
print(*lines, sep="\n")
