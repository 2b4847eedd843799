"""The errors for a result that lacks something. Each says which call supplies it."""

from anndata import AnnData

from lamb._adata.messages import listing
from lamb._adata.store.keys import Keys, is_result

SEPARATE_RUNS = (
    "Separate runs cannot be joined, as each has its own sets and scale: search the joined object, or give it one "
    "run's sets with lamb.tl.score_sets or lamb.tl.fit_usage."
)
#: The entries that only a search writes.
_OF_A_SEARCH = ("searches", "candidates", "effective_number")


def call_for(call: str, key: str, option: str = "key") -> str:
    """Spell out a call such as ``fit_usage(adata)`` for the result under `key`."""
    if key == "lamb":
        return f"lamb.tl.{call}"
    return f"lamb.tl.{call.removesuffix(')')}, {option}={key!r})"


def anew(tool: str, key: str) -> str:
    """Spell out the call that gives all cells values of their own for the sets under `key`, and where those go."""
    arguments = "adata, adata" if tool == "score_sets" else "adata, sets=adata"
    call = call_for(f"{tool}({arguments}, key_added='anew')", key)
    return f"{call}, and go on with key='anew'"


def run_first(problem: str, call: str, key: str) -> KeyError:
    """Make the error for something that `call` would add."""
    return KeyError(f"{problem}. Run {call_for(call, key)} first.")


def other_sets(place: str, key: str, n_sets: int) -> ValueError:
    """Make the error for stored values that do not cover the table of sets."""
    return ValueError(
        f"The columns of {place} are not the {n_sets:,} sets of adata.uns[{key!r}]. If you renamed or added sets, "
        "restore the table, and name them with lamb.tl.annotate_sets(adata, labels=...). Otherwise the columns were "
        f"changed, or several results were concatenated. {SEPARATE_RUNS}"
    )


def for_mapped_cells(key: str) -> str:
    """Say what to do with a reference that was joined with the cells mapped to it, or with several such parts."""
    call = call_for("fit_usage(adata, sets=reference)", key)
    return (
        "Their usages come from one reference, but each part has its own depths and scores. To put those on one "
        f"scale too, run {call} on the joined object; `sets=adata` also does."
    )


def refitted_apart(key: str, n_foreign: int, n_cells: int) -> ValueError:
    """Make the error for parts of one run that have usages from several fits."""
    return ValueError(
        f"The usages of {n_foreign:,} of {n_cells:,} cells are not from the fit in adata.uns[{key!r}]: parts were "
        f"refitted apart and then concatenated, and each fit has its own scale. "
        f"Run {call_for('fit_usage(adata)', key)} on the joined object."
    )


def incomplete(key: str) -> KeyError:
    """Make the error for a record that was lost, or lost some of its entries."""
    return KeyError(
        f"adata.uns[{key!r}] is gone or incomplete, as after `concat`, though the cells have results. If they are "
        f"parts of one run, concatenate with uns_merge='first'. {SEPARATE_RUNS}"
    )


def missing_result(adata: AnnData, key: str, needs: str) -> KeyError:
    """Make the error for a key that holds no result, or one without the entry `needs`."""
    record = adata.uns.get(key)
    keys = Keys(key)
    has_scores = keys.per_cell("scores") in adata.obsm
    if is_result(record):
        is_damaged = "genes" not in record or (has_scores and "sets" not in record)
    else:
        is_damaged = has_scores or keys.tau in adata.obs.columns
    if is_damaged:
        return incomplete(key)
    others = [name for name, value in adata.uns.items() if is_result(value) and needs in value]
    elsewhere = f", or set `key` to {listing(others)}." if others else "."
    if is_result(record) and "sets" in record and needs in _OF_A_SEARCH:
        return KeyError(
            f"adata.uns[{key!r}] holds given gene lists, and this needs the sets of a search. Test given lists with "
            f"lamb.tl.test_sets; or run lamb.tl.coherent_sets under another key{elsewhere}"
        )
    call = call_for("coherent_sets(adata)", key, "key_added")
    return KeyError(f"adata.uns[{key!r}] holds no {needs.replace('_', ' ')}. Run {call} first{elsewhere}")
