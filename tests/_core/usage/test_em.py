"""The specification of the EM, in plain NumPy on dense arrays. The kernels must do the same, step for step."""

from dataclasses import replace

import numpy as np
import pytest
from internals import cells_of
from scipy import sparse
from usage_model import drawn

from lamb._core.usage import constants, per_cell
from lamb._core.usage.em import improve
from lamb._core.usage.sampling import choose_training_cells
from lamb._core.usage.spectra import Training, initial_model, learn_spectra


def em_step(y, c, spectra, masses, prior, amounts):
    """Take one step. `y` is cells × genes, `spectra` genes × columns, and `prior` and `amounts` cells × columns.

    Returns the new amounts, and r: each gene's expected hidden count given y, over its mean.
    """
    hidden_mean = c * (amounts @ spectra.T)
    r = y / -np.expm1(-hidden_mean)
    observed = amounts * (r @ spectra) + prior
    expected = amounts * (masses + prior.sum(axis=1, keepdims=True) / amounts.sum(axis=1, keepdims=True))
    # Plain EM would multiply the amounts by observed / expected. The step is longer where y holds little information.
    information = amounts * ((r * hidden_mean / np.expm1(hidden_mean)) @ spectra) + prior
    length = np.minimum(observed / information, constants.LONGEST_STEP)
    up = 1 + length * (observed / expected - 1)
    down = 1 + length * (expected / observed - 1)
    return np.where(observed > expected, amounts * up, amounts / down), r


def em_rounds(y, c, spectra):
    """Learn the spectra of one batch, with the background in column 0."""
    is_member = spectra > 0
    totals = (y / c).sum(axis=1)
    amounts = constants.STARTING_FRACTION * ((y / c) @ is_member + 1)
    amounts[:, 0] = totals
    n_columns = spectra.shape[1]
    prior = np.outer(constants.FLAT_PRIOR_WEIGHT * totals, np.full(n_columns, 1 / n_columns))
    masses = np.append(1, np.full(n_columns - 1, 1 + constants.SET_SURCHARGE))
    for _ in range(constants.ROUNDS):
        for _ in range(constants.STEPS_PER_ROUND):
            before = amounts
            amounts, r = em_step(y, c, spectra, masses, prior, amounts)
        credits = spectra * (r.T @ before) + constants.SPECTRUM_PSEUDOCOUNT * is_member
        spectra = credits / credits.sum(axis=0)
    return spectra


def started(log_rate, binary):
    """Make a model as a fit starts it, the cells as it reads them, and the dense y and c."""
    adata = drawn(n_cells=101, n_genes=150, log_rate=log_rate)
    counts = sparse.csr_array(adata.X).toarray()
    counts = np.minimum(counts, 1) if binary else counts
    sets = [adata.var_names.get_indexer(genes) for genes in adata.uns["lists"].values()]
    cells = cells_of(counts, 1)
    sample = choose_training_cells(cells, np.zeros(len(counts), int), sets, 0)
    model = initial_model(sample.totals, sets, [np.ones(len(genes)) for genes in sets], np.array([len(counts)]))
    training = Training.of(sample, model, np.arange(150), cells.run_each)

    typical = np.where(counts.max(axis=0) > 1, (counts.sum(axis=0) + 1) / ((counts > 0).sum(axis=0) + 1), 1)
    kept = np.where(counts.max(axis=0) > 1, constants.THINNED_COUNT / typical, 1)
    return model, training, 1 - (1 - kept) ** counts[sample.rows], kept * np.sqrt(typical)


def dense_spectra(model, batch=0):
    return np.column_stack([model.background[batch], model.weights.toarray()[:, 1:]]).astype(float)


KINDS = pytest.mark.parametrize(("log_rate", "binary"), [(-1.5, False), (-1.5, True), (1, False)])


@KINDS
def test_the_steps_and_their_credits_are_as_specified_in_each_batch(log_rate, binary):
    rng = np.random.default_rng(0)
    model, training, y, c = started(log_rate, binary)
    backgrounds = (model.background * rng.lognormal(0, 0.3, (2, 150))).astype(np.float32)
    model = replace(model, background=backgrounds)
    y = y[training.rows[0]]
    cells = training.parts[0]._replace(batch=rng.integers(0, 2, len(y)))
    prior = rng.uniform(0.1, 3, (len(y), 4)).astype(np.float32)
    importance = rng.uniform(0.5, 2, len(y))
    start = per_cell.start(model, cells)
    ours = start.copy()
    credits = improve(cells, model.spectra, model.masses, prior, ours, 3, importance=importance)

    to_sets = np.zeros((150, 4))
    for batch in range(2):
        rows = cells.batch == batch
        spectra = dense_spectra(model, batch)
        amounts = start[rows].astype(float)
        for _ in range(3):
            before = amounts
            amounts, r = em_step(y[rows], c, spectra, spectra.sum(axis=0), prior[rows], amounts)
        np.testing.assert_allclose(ours[rows], amounts, rtol=2e-3)
        expected = spectra * (r.T @ (importance[rows, None] * before))
        np.testing.assert_allclose(credits.background[batch], expected[:, 0], rtol=2e-3)
        to_sets += expected
    np.testing.assert_allclose(credits.weights, to_sets[model.weights.nonzero()], rtol=2e-3)


@KINDS
def test_the_spectra_are_learnt_as_specified(log_rate, binary):
    model, training, y, c = started(log_rate, binary)
    learnt = learn_spectra(model, training)
    np.testing.assert_allclose(dense_spectra(learnt), em_rounds(y, c, dense_spectra(model)), rtol=5e-3)
