import numpy as np

from spatialsim.seabed.stock.environment import root_of
from spatialsim_kernels.fields import SparseRoot
from spatialsim_mesh import MaternField
from worlds import SEABED, simulate


def test_a_real_mesh_is_solved_in_few_products_with_little_fill():
    settings = {"seabed.ground.nodes": 3000, "seabed.burn_in_years": 0}
    ground = simulate(SEABED, settings, years=0).design.ground
    root = root_of(MaternField(ground.mesh, range_m=2000), ground.mesh_node)
    assert isinstance(root, SparseRoot)
    noise = source = np.random.default_rng(0).standard_normal(len(root.order))
    there, back, field = np.zeros(len(noise)), np.zeros(len(noise)), np.zeros(len(root.nodes))
    targets = [there, *[back, there] * (len(root.products) // 2 - 1), field]
    for product, target in zip(root.products, targets, strict=True):
        target[product.targets], source = product.rows @ source, target
    np.testing.assert_allclose(field, root.solve(noise[:, None])[:, 0], atol=1e-10)
    assert len(root.products) <= 30
    assert sum(product.rows.nnz for product in root.products) < 2 * 3 * root.below.nnz
