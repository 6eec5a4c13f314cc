"""Random numbers keyed by seed, purpose and member.

A member's draw depends on nothing else, so chunking, the number of workers, a larger ensemble
and an added parameter all leave it as it was.
"""

import hashlib

import numpy as np
from scipy.special import ndtri

from etda_core.support.arrays import IntArray, Matrix, Vector
from etda_core.support.parallel import map_blocks

# Far enough apart that members' streams never meet, and odd so that they share no low bits.
_MEMBER_STRIDE = 0x9E3779B97F4A7C15F39CC0605CEDC835
_MEMBERS_PER_BLOCK = 64


def generator(seed: int, *purpose: str | int) -> np.random.Generator:
    """Return the stream for one purpose, such as ("moves", 12)."""
    return np.random.Generator(_bits(seed, purpose))


def member_normals(seed: int, name: str, members: IntArray, size: int) -> Matrix:
    """Return `size` standard normal numbers for each member; more leave the first unchanged."""
    normals = np.empty((len(members), size))

    def fill(rows: slice) -> None:
        bits = _bits(seed, ("members", name))
        stream, start = np.random.Generator(bits), bits.state
        for row, member in zip(normals[rows], members[rows].tolist(), strict=True):
            bits.state = start
            bits.advance(member * _MEMBER_STRIDE % 2**128)
            stream.standard_normal(out=row)

    map_blocks(fill, len(members), _MEMBERS_PER_BLOCK)
    return normals


def member_normal(seed: int, name: str, members: IntArray) -> Matrix:
    """Return one standard normal number for each member, quickly also for millions of them."""
    if not len(members):
        return np.empty((0, 1))
    bits = _bits(seed, ("scalar", name))
    first = int(members.min())
    bits.advance(first)
    raw = bits.random_raw(int(members.max()) - first + 1)[members - first]
    return np.asarray(ndtri(((raw >> np.uint64(12)) + 0.5) / 2**52))[:, None]


def single_normals(stream: np.random.Generator, size: int) -> Vector:
    """Return standard normal numbers in single precision, three times as quickly as NumPy does.

    Two uniform numbers u and v give two, as √(−2 log(1 − u)) times cos 2πv and sin 2πv.
    """
    u, v = stream.random((2, -(-size // 2)), np.float32)
    v *= 2 * np.pi
    return np.ravel(np.sqrt(-2 * np.log1p(-u)) * np.array([np.cos(v), np.sin(v)]))[:size]


def _bits(seed: int, purpose: tuple[str | int, ...]) -> np.random.PCG64DXSM:
    key = "/".join(map(str, (seed, *purpose)))
    return np.random.PCG64DXSM(int.from_bytes(hashlib.sha256(key.encode()).digest()))
