"""From the answers for single k-mers to the answers for windows and for records.

Answers are rows as `columns` describes them: whether the index could hold the k-mer, whether it was
found, and then its value in each sample. The totals of a record have the same columns.
"""

from obikmer.kernels.jit import I64View, U64Array, U64Matrix, kernel, u64
from obikmer.kernels.search.columns import FOUND, POSSIBLE


@kernel
def fold_windows(answers: U64Array, width: int, z: int) -> None:
    """Replace each row of `width` values by the least of the `z` rows from it on, or by 0 near the end."""
    covered = 1
    while covered < z:
        step = min(covered, z - covered)
        later = answers[step * width :]
        for i in range(later.size):
            answers[i] = min(answers[i], later[i])
        for i in range(later.size, answers.size):
            answers[i] = 0
        covered += step


@kernel
def add_up(positions: U64Matrix, starts: I64View, summed: bool, totals: U64Matrix) -> None:
    """Add each record's rows to its row of `totals`: the values if `summed`, else 1 for each."""
    most = ~u64(0) if summed else u64(1)
    for record in range(starts.size - 1):
        total = totals[record]
        for position in range(starts[record], starts[record + 1]):
            row = positions[u64(position)]
            total[POSSIBLE] += row[POSSIBLE]
            if row[FOUND]:
                for column in range(FOUND, row.size):
                    total[column] += min(row[column], most)
