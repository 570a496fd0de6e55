"""The fit's intervals beside those of BlackJAX's NUTS, at the same hyperparameters.

The sampler shares the year's equations with the fit. The density of the data is written again here,
and the sampler knows nothing of the fit's approximations: the curvature only sets its units.
"""

from functools import partial

import numpy as np
import pytest

from fixtures.fitting import EVEN, LATE, wanted_of
from spatialsim.compiled.compiler import jax, jnp
from spatialsim.conditioning.history.compiled import _year
from spatialsim.conditioning.history.stages import fit_history
from spatialsim.conditioning.history.summary import FittedStock
from spatialsim.conditioning.spacetime.curvature import Curvature

WARM_UP, DRAWS = 250, 1000


def density_of(fit):
    """A function of the unknowns, which gives their log density and the log of the biomass."""
    joint, model = fit.joint(), fit.model
    pools, sums, layout = joint.pools, model.sums, model.layout
    units = np.eye(joint.prior.size)
    in_sums = joint.prior.offsets("sums", units, len(sums.year))
    in_tows = joint.prior.offsets("tows", units, joint.multiplier_count)
    given = jax.tree.map(lambda *years: jnp.stack(years), *model._years._given)
    shapes = fit.dispersion[pools.survey] * pools.replicates[:, None]
    tow_shape, group_shapes = shapes[:, :1], shapes[:, 1:]

    def of_tows(means):
        """Each tow's gamma multiplier is at its likeliest."""
        multiplier = jnp.ones(tow_shape.shape)
        for _ in range(8):
            trust = pools.is_counted / (1 + multiplier * means / group_shapes)
            seen, due = ((trust * n).sum(axis=1, keepdims=True) for n in (pools.counts, means))
            multiplier = jax.lax.stop_gradient((seen + tow_shape) / (due + tow_shape))
        means = means * multiplier
        counts = pools.counts * jnp.log(means)
        counts -= (pools.counts + group_shapes) * jnp.log(means + group_shapes)
        gamma = tow_shape * (jnp.log(multiplier) - multiplier)
        return (counts * pools.is_counted).sum() + gamma.sum()

    def density(unknowns):
        total, parameters = 0, model.base
        for block in joint.prior.blocks.values():
            values = block.part_of(unknowns)
            gaps = values - block.mean
            total -= (gaps * (block.in_time @ gaps @ block.in_space)).sum() / 2
            if block.term.acts_on == "patches":
                parameters = parameters + block.term.basis @ values.T @ block.term.loading
        by_year = jnp.moveaxis(model.by_year(parameters[:, None]), 2, 0)
        first = jnp.exp(by_year[0, ..., :1]) * layout.unfished[:, None]
        year = partial(_year, model._years._form)
        _, amounts = jax.lax.scan(lambda n, now: year(now[0], n, now[1]), first, (given, by_year))
        amounts = amounts[layout.lead :, :, 0]
        gaps = jnp.log((amounts[sums.year, :, sums.kind] * sums.members).sum(axis=1) / sums.given)
        total -= ((joint.whitening @ (gaps + unknowns @ in_sums)) ** 2).sum() / 2
        means = amounts[pools.year[:, None], pools.patch[:, None], pools.kinds[pools.survey]]
        means *= pools.area[:, None] * jnp.exp(unknowns @ in_tows)[joint.multiplier_of]
        return total + of_tows(means), jnp.log(amounts[..., 0] @ layout.patches.area)

    return density


@pytest.mark.slow
@pytest.mark.parametrize(
    ("folder", "years"),
    [(EVEN, {"history": 6}), (LATE, {"first": 2009, "history": 12})],
    ids=["surveyed throughout", "surveyed late"],
)
def test_the_intervals_of_biomass_and_mortality_are_the_samplers(folder, years):
    import blackjax

    history = wanted_of(folder, {"years": years})[1].real.history
    fit = fit_history(history, knots=4).final
    joint, density = fit.joint(), density_of(fit)
    centre = joint.prior.unknowns(fit.values)
    spread = Curvature(joint, centre, fit.correction).spread(np.eye(len(centre)))

    def log_density(normals):
        return density(centre + normals @ spread)[0]

    nuts = blackjax.nuts(
        log_density, step_size=0.04, inverse_mass_matrix=jnp.ones(len(centre)), max_num_doublings=6
    )

    def step(state, key):
        state, about = nuts.step(key, state)
        return state, (state.position, about.acceptance_rate)

    keys = jax.random.split(jax.random.key(1), WARM_UP + DRAWS)
    _, (normals, accepted) = jax.lax.scan(step, nuts.init(jnp.zeros(len(centre))), keys)
    assert accepted.mean() > 0.7
    unknowns = centre + np.asarray(normals[WARM_UP:]) @ spread
    level = joint.prior.values(unknowns)["mortality level"][:, 0]
    theirs = np.hstack([jax.lax.map(lambda draw: density(draw)[1], unknowns), level])

    fitted = FittedStock.of(fit, spawning_step=0, seed=1, pairs=200)
    biomass = np.log(fitted.draws.stock.biomass[..., -1])
    ours = np.hstack([biomass, fitted.values["mortality level"][:, 0]])
    sd = theirs.std(axis=0)
    assert np.abs((ours.mean(axis=0) - theirs.mean(axis=0)) / sd).max() < 0.4
    assert ours.std(axis=0) == pytest.approx(sd, rel=0.25)
