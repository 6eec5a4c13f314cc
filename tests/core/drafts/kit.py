import numpy as np


def sloping_wells(count=30, *, noise=1.0, seed=0):
    """Rows of x, y and head, on 4 km by 3 km, with heads that fall 10 m towards the east."""
    random = np.random.default_rng(seed)
    x, y = random.random((2, count))
    heads = 100 - 10 * x + 2 * y + noise * random.standard_normal(count)
    return np.column_stack([4000 * x, 3000 * y, heads]).round(2)


def as_csv(rows, header="x,y,head"):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n"
