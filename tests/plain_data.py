"""Arbitrary JSON-like values, for the property tests of whatever reads a file."""

from hypothesis import strategies as st

_WORDS = st.sampled_from(["type", "ScoreDriven", "Dynamics", "Normal", "code", "p", "times", "loc"])
PLAIN = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5) | _WORDS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(_WORDS, inner, max_size=3),
    max_leaves=6,
)


def replaced(tree, random, value):
    """`tree`, changed in place so that one of its parts is `value`."""
    key = random.choice(list(tree) if isinstance(tree, dict) else range(len(tree)))
    if isinstance(tree[key], dict | list) and tree[key] and random.randrange(5):
        replaced(tree[key], random, value)
    else:
        tree[key] = value
    return tree
