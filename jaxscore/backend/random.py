"""JAX's default random generator, written so that it vectorises on a CPU.

There JAX runs the rounds of Threefry (Salmon et al., 2011) as a loop, which a compiler cannot
vectorise across or fuse. These functions give the same bits from straight-line code.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike, DTypeLike

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_PARITY = np.uint32(0x1BD11BDA)


def key_words(key: Array) -> tuple[Array, Array]:
    """The two words of a key. A longer key, of another generator, is folded into two."""
    data = jax.random.key_data(key)
    first, second = data[..., 0], data[..., 1]
    return (first, second) if data.shape[-1] == 2 else (first ^ data[..., 3], second + data[..., 2])


def threefry(key: tuple[Array, ...], high: ArrayLike, low: ArrayLike) -> tuple[Array, Array]:
    """Two random words for a counter of two words. All four are uint32, and broadcast."""
    words = (*key, key[0] ^ key[1] ^ _PARITY)
    a, b = words[0] + high, words[1] + low
    for group in range(5):
        for bits in _ROTATIONS[group % 2]:
            a = a + b
            b = a ^ ((b << bits) | (b >> (32 - bits)))
        a, b = a + words[(group + 1) % 3], b + words[(group + 2) % 3] + np.uint32(group + 1)
    return a, b


def split(key: Array, count: int) -> Array:
    """`jax.random.split` of one key or a vector of them, along a new first axis."""
    if jax.random.key_impl(key) != "threefry2x32":
        one = functools.partial(jax.random.split, num=count)
        return jax.vmap(one, out_axes=1)(key) if key.ndim else one(key)
    counters = lax.broadcasted_iota(np.uint32, (count, *key.shape), 0)
    words = threefry(tuple(word[None] for word in key_words(key)), np.uint32(0), counters)
    return jax.random.wrap_key_data(jnp.stack(words, -1), impl="threefry2x32")


def fraction(high: Array, low: Array, dtype: DTypeLike) -> Array:
    """The number in (0, 1) whose leading bits are those of two words."""
    info = jnp.finfo(dtype)
    if info.bits == 64:
        bits = (high.astype(np.uint64) << 20) | (low.astype(np.uint64) >> 12)
    else:
        bits = high >> 9
    # Under the exponent of 1, the bits make a number in [1, 2).
    one = np.ones((), info.dtype).view(bits.dtype)
    return lax.bitcast_convert_type(bits | one, info.dtype) - (1 - info.eps / 2)
