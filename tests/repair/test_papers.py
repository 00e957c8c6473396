"""The papers' worked examples. Figures carry more digits than were printed, from independent solvers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hessfix import corr_se, pdforce, repair_corr, repair_cov
from hessfix.repair.methods.schaeffer import replace_negative

# Rousseeuw and Molenberghs (1993): equations 2.5 and 4.9, and the appendix.
R = [[1, -0.9, -0.9], [-0.9, 1, 0.3], [-0.9, 0.3, 1]]
T = [[0.8, -0.9, -0.9], [-1.2, 1.1, 0.3], [-0.8, 0.4, 0.9]]
M = [[1, -0.9, -0.9, 0.2], [-0.9, 1, 0.3, 0.5], [-0.9, 0.3, 1, -0.4], [0.2, 0.5, -0.4, 1]]
Q = [[1, -0.9, 0.2, 0.3], [-0.9, 1, 0.5, -0.9], [0.2, 0.5, 1, 0.2], [0.3, -0.9, 0.2, 1]]
# Jorjani, Klei and Emanuelson (2003), also used by Schaeffer (2010).
JORJANI = [
    [100, 95, 80, 40, 40],
    [95, 100, 95, 80, 40],
    [80, 95, 100, 95, 80],
    [40, 80, 95, 100, 95],
    [40, 40, 80, 95, 100],
]
COUNTS = [
    [1000, 500, 20, 50, 200],
    [500, 1000, 500, 5, 50],
    [20, 500, 1000, 20, 20],
    [50, 5, 20, 1000, 200],
    [200, 50, 20, 200, 1000],
]
BLOCK = np.outer(np.arange(5) < 2, np.arange(5) < 2)
# Bentler and Yuan (2010), table 1, below the diagonal.
TETRACHORIC = [
    [0.2387],
    [0.6161, 0.3506],
    [0.6167, 0.3537, 0.8579],
    [0.6621, 0.2959, 0.6603, 0.7477],
    [0.5173, 0.4637, 0.4093, 0.1803, 0.3537],
    [0.6758, 0.1931, 0.3826, 0.4705, 0.7364, 0.3582],
    [0.7071, 0.1202, 0.5164, 0.6167, 0.567, 0.1803, 0.4705],
    [0.7983, 0.2316, 0.6079, 0.6218, 0.6613, 0.0605, 0.6424, 0.7149],
    [0.5769, 0.1708, 0.5574, 0.4705, 0.514, 0.4705, 0.609, 0.4705, 0.4371],
    [0.4705, 0.4047, 0.4512, 0.3582, 0.514, 0.3582, 0.4911, 0.3582, 0.4371, 0.3745],
    [0.7881, 0.1161, 0.5128, 0.2966, 0.461, 0.6161, 0.4962, 0.5164, 0.6079, 0.4512, 0.4512],
]


@pytest.mark.parametrize(
    ("matrix", "method", "options", "upper"),
    [
        (R, "linear_shrink", {}, [-0.7953336, -0.7953336, 0.2651112]),
        (R, "nonlinear_shrink", {}, [-0.7190135, -0.7190135, 0.1936993]),
        (R, "nonlinear_shrink", {"delta": 0.1}, [-0.7190135, -0.7190135, 0.1936993]),
        (R, "nonlinear_shrink", {"delta": 0.075}, [-0.7603751, -0.7603751, 0.2197845]),
        (R, "nonlinear_shrink", {"function": "arctan"}, [-0.7669725, -0.7669725, 0.2161938]),
        (R, "eigenvalue", {"min_eigenvalue": 0.05}, [-0.7812968, -0.7812968, 0.326979]),
        (R, "eigenvalue", {}, [-0.8123302, -0.8123302, 0.3197606]),
        (R, "eigenvalue", {"absolute": True}, [-0.7330645, -0.7330645, 0.3384362]),
        (M, "eigenvalue", {}, [-0.7653347, -0.8139264, 0.1577866, 0.3203821, 0.4563318, -0.4086264]),
        (Q, "eigenvalue", {}, [-0.7060132, 0.1329861, 0.343235, 0.3612426, -0.7060132, 0.1329861]),
        (R, "nearest", {}, [-0.8210076, -0.8210076, 0.348107]),
        (T, "nearest", {}, [-0.9078778, -0.75856, 0.4155048]),
        (Q, "nearest", {}, [-0.7314255, 0.1177781, 0.3953078, 0.3545708, -0.7314255, 0.1177781]),
        (M, "nearest", {}, [-0.7749565, -0.8322595, 0.1474348, 0.3526018, 0.4591821, -0.4221125]),
        (R, "nearest", {"weights": [[1, 2, 1], [2, 1, 2], [1, 2, 1]]}, [-0.8397668, -0.7927059, 0.3347052]),
    ],
)
def test_rousseeuw_and_molenberghs(matrix, method, options, upper):
    result = repair_corr(matrix, method, **{"min_eigenvalue": 0, **options})
    assert_allclose(result.matrix[np.triu_indices(len(matrix), 1)], upper, rtol=0, atol=1e-7)


def test_figures_beside_the_matrices():
    assert repair_corr(R, "linear_shrink", min_eigenvalue=0).details["shrinkage"] == pytest.approx(1 - 0.88370405049)
    assert repair_corr(R, "nonlinear_shrink").iterations == 2
    assert repair_corr(T).distance == pytest.approx(0.42509033445)
    assert repair_cov(JORJANI, "bend").details["shrinkage"] == pytest.approx(0.1562854592)
    assert repair_cov(JORJANI, "weighted_bend", weights=COUNTS).iterations == 428


@pytest.mark.parametrize(
    ("method", "options", "first_rows"),
    [
        (
            "pdforce",
            {},
            [
                [103.170151, 90.834354, 79.467363, 44.538791, 37.073326],
                [90.834354, 106.499597, 94.183699, 74.072273, 44.538791],
            ],
        ),
        (
            "pdforce",
            {"rule": "listing"},
            [
                [103.189776, 90.827039, 79.436765, 44.567543, 37.067689],
                [90.827039, 106.54177, 94.136805, 74.062953, 44.567543],
            ],
        ),
        (
            "nearest",
            {},
            [
                [103.169159, 90.833151, 79.471235, 44.537282, 37.072548],
                [90.833151, 106.497301, 94.189633, 74.070412, 44.537282],
            ],
        ),
        (
            "nearest",
            {"weights": COUNTS},
            [
                [100.177295, 94.485561, 83.069702, 43.767191, 39.130953],
                [94.485561, 100.698956, 93.856731, 60.327066, 45.886346],
            ],
        ),
        (
            "bend",
            {},
            [[100.0, 80.152881, 67.497163, 33.748582, 33.748582], [80.152881, 100.0, 80.152881, 67.497163, 33.748582]],
        ),
        (
            "bend",
            {"phenotypic": 50 + np.diag([200, 250, 300, 250, 200])},
            [
                [91.555704, 75.599831, 64.142093, 33.588125, 33.588125],
                [75.599831, 94.589861, 75.599831, 64.142093, 33.588125],
            ],
        ),
        (
            "weighted_bend",
            {},
            [
                [103.16918, 90.833133, 79.471218, 44.537312, 37.072536],
                [90.833133, 106.497343, 94.189607, 74.070388, 44.537312],
            ],
        ),
        (
            "weighted_bend",
            {"weights": COUNTS},
            [
                [100.16154, 94.51747, 82.938433, 43.566813, 39.182919],
                [94.51747, 100.624884, 93.981495, 59.999209, 45.84555],
            ],
        ),
        (
            "weighted_bend",
            {"weights": COUNTS, "fixed": BLOCK},
            [[100.0, 95.0, 83.708954, 43.704891, 39.12852], [95.0, 100.0, 93.899404, 59.584222, 46.150379]],
        ),
    ],
)
def test_covariance_methods_on_jorjanis_matrix(method, options, first_rows):
    result = repair_cov(JORJANI, method, min_eigenvalue=0, **options)
    assert_allclose(result.matrix[:2], first_rows, rtol=0, atol=1e-6)


def test_bentler_and_yuan():
    matrix = np.eye(12)
    matrix[np.tril_indices(12, -1)] = np.concatenate(TETRACHORIC)
    matrix = np.maximum(matrix, matrix.T)
    result = repair_corr(matrix, "bentler_yuan")
    assert result.details["heywood"] == [2, 3, 5, 8]
    communalities = [
        0.900304,
        0.756002,
        1.037632,
        1.057014,
        0.864944,
        1.154135,
        0.965279,
        0.737684,
        1.08494,
        0.690614,
        0.623915,
        0.904164,
    ]
    assert_allclose(result.details["communalities"], communalities, atol=1e-5)
    printed = [6.2305, 1.3369, 1.1195, 0.7738, 0.7204, 0.5146, 0.4473, 0.3641, 0.178, 0.1226, 0.1181, 0.0742]
    assert_allclose(result.eigenvalues_after[::-1], printed, atol=8e-4)
    assert result.matrix[3, 2] == pytest.approx(0.78640411, abs=1e-5)
    others = np.ix_(*[[0, 1, 4, 6, 7, 9, 10, 11]] * 2)
    assert_array_equal(result.matrix[others], matrix[others])
    assert repair_corr(matrix, min_eigenvalue=0).distance == pytest.approx(0.0095911184637, abs=1e-8)


def test_schaeffers_eigenvalues():
    assert_allclose(
        replace_negative(np.array([-0.09, -0.46, -3.5]), "prose"), [0.00085992, 0.00070674, 0.00001659], atol=5e-9
    )
    assert_allclose(np.linalg.eigvalsh(pdforce(JORJANI))[:2], [0.00065, 0.02287], atol=5e-6)


@pytest.mark.parametrize(
    ("df", "upper"),
    [
        (50, [0.05437, 0.08598, 0.16714, 0.1767, 0.04083, 0.10883, 0.16715, 0.04081, 0.08582, 0.05417]),
        (100, [0.0367, 0.05875, 0.11697, 0.12399, 0.02754, 0.07494, 0.11699, 0.0275, 0.05875, 0.03673]),
        (500, [0.01586, 0.02553, 0.05189, 0.05504, 0.01185, 0.0328, 0.05183, 0.01188, 0.02555, 0.01591]),
    ],
)
def test_schaeffers_table_1_from_400000_draws(df, upper):
    assert_allclose(corr_se(pdforce(JORJANI), df, draws=20_000, rng=0)[np.triu_indices(5, 1)], upper, rtol=0.04)


def test_highams_2002_example():
    result = repair_corr([[1, 1, 0], [1, 1, 1], [0, 1, 1]], min_eigenvalue=0)
    assert result.distance == pytest.approx(0.52779046358, abs=1e-8)
