"""Evaluate LightGBM's regression trees from their stored text.

Importing LightGBM imports scikit-learn, which would take a third of a command's time.
"""

from dataclasses import dataclass

import numpy as np

# The number of trees times rows that fits the processor's cache.
_BATCH_VALUES = 200_000
# LightGBM takes an input for zero if it is no larger than this, or blank.
_ZERO = np.float32(1e-35)


@dataclass(frozen=True)
class Forest:
    """Each array is by node and tree. A tree's splits come first, and then its leaves.

    A child always comes after its parent, so one pass over the splits takes every row to its leaf.
    """

    feature: np.ndarray
    threshold: np.ndarray
    """A row goes left if its feature is at most this."""
    left: np.ndarray
    right: np.ndarray
    value: np.ndarray

    @classmethod
    def from_text(cls, text: str) -> "Forest":
        """Read what `Booster.model_to_string` wrote."""
        blocks = text.partition("end of trees")[0].split("\nTree=")[1:]
        trees = [dict(row.split("=") for row in each.split("\n") if "=" in row) for each in blocks]
        splits = max(int(tree["num_leaves"]) for tree in trees) - 1

        def table(key: str, nodes: int, padding: float) -> np.ndarray:
            found = np.full((nodes, len(trees)), padding, float)
            for number, tree in enumerate(trees):
                values = tree[key].split()
                found[: len(values), number] = values
            return found

        def children(key: str) -> np.ndarray:
            # LightGBM numbers leaves from -1 downwards. A tree without a split has only that one.
            child = table(key, splits, -1)
            positions = np.where(child < 0, splits - child - 1, child)
            return positions.astype(np.min_scalar_type(-2 * splits - 1))

        exact = table("threshold", splits, 0)
        # Rounding down keeps every comparison with a single-precision input as it was.
        rounded = exact.astype(np.float32)
        return cls(
            feature=table("split_feature", splits, 0).astype(int),
            threshold=np.where(rounded > exact, np.nextafter(rounded, -np.inf), rounded),
            left=children("left_child"),
            right=children("right_child"),
            value=np.vstack([np.zeros(exact.shape), table("leaf_value", splits + 1, 0)]),
        )

    def predict(self, inputs: np.ndarray) -> np.ndarray:
        """The sum of all trees for each row of `inputs`, which are in single precision."""
        trees = self.value.shape[1]
        batches = np.array_split(inputs, 1 + len(inputs) * trees // _BATCH_VALUES)
        values, first = self.value.T.ravel(), np.arange(trees)[:, None] * len(self.value)
        return np.concatenate([values[first + self._leaves(each)].sum(axis=0) for each in batches])

    def _leaves(self, inputs: np.ndarray) -> np.ndarray:
        """The leaf that each row reaches, by tree and row."""
        columns = np.ascontiguousarray(np.where(np.abs(inputs) > _ZERO, inputs, 0).T)
        node = np.zeros((self.value.shape[1], len(inputs)), self.left.dtype)
        for split, (left, right) in enumerate(zip(self.left, self.right, strict=True)):
            goes_left = columns[self.feature[split]] <= self.threshold[split, :, None]
            move = goes_left * (left - right)[:, None] + (right - split)[:, None]
            node += (node == split) * move
        return node
