"""How large a file may be."""

from hessfix.errors import InputError

MAX_VARIABLES = 20_000
# Room for labels, a title and notes.
MAX_CELLS_PER_LINE = MAX_LINES = MAX_VARIABLES + 100
# Pairs, packed numbers and wrapped blocks take many lines for each variable, and about 1 kB of memory for each line.
MAX_LONG_LINES = 5_000_000
# Room for every digit of every entry.
MAX_BYTES = 26 * MAX_VARIABLES**2


def too_large(what: str) -> InputError:
    return InputError(
        f"It has {what}, and the limit is a matrix of {MAX_VARIABLES:,} variables. "
        "If these are observations, compute their correlations or covariances first."
    )
