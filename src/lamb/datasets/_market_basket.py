import numpy as np
import pandas as pd
from anndata import AnnData

# An item a line, a buyer a digit.
_PURCHASES = """
000001011111
000000111111
111111000000
111110100000
111101000000
111010100000
110111000000
101110100000
011111000000
111110100001
111111000010
111110100100
111111001000
111110110000
"""


def market_basket() -> AnnData:
    """Load the toy table of Mosso et al.: 12 buyers and 14 items.

    Items 1 and 2 are as correlated as items 3 and 4. But 3 and 4 are bought by those who buy nearly everything,
    so only 1 and 2 are latently associated. The table is tiny: analyse it with ``min_cells=1``.

    Returns
    -------
    AnnData
        Buyers × items, with each buyer's ``obs["volume"]``.

    Examples
    --------
    >>> import lamb
    >>> lamb.datasets.market_basket().shape
    (12, 14)
    """
    bought = np.array([list(map(int, item)) for item in _PURCHASES.split()], np.float32).T.copy()
    volume = pd.Categorical(np.repeat(["high", "medium", "low"], [5, 2, 5]), ["low", "medium", "high"])
    return AnnData(
        bought,
        obs=pd.DataFrame({"volume": volume}, index=[f"buyer_{j + 1}" for j in range(12)]),
        var=pd.DataFrame(index=[f"item_{k + 1}" for k in range(14)]),
    )
