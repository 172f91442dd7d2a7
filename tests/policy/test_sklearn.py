"""EM, step for step, against scikit-learn's from the same start."""

import os
import subprocess
import unittest
import warnings
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import numpy as np  # noqa: E402
from sklearn.mixture import GaussianMixture  # noqa: E402

PROGRAM = Path(os.environ["GRAINFS_BUILD"]) / "tests/policy/gmm-steps"


def covariances(components):
    """From the factored form: a deviation of the page, a slope, and a deviation about that line."""
    page, slope, time = components[:, 3] ** 2, components[:, 4], components[:, 5] ** 2
    matrices = np.array([[page, slope * page], [slope * page, time + slope**2 * page]])
    return matrices.transpose(2, 0, 1)


def make_case(count, first_page):
    """Overlapping, tilted clusters, and a start that is well off."""
    chance = np.random.default_rng(count)
    truth = np.column_stack([
        np.full(count, 1 / count), first_page + 900 * np.arange(count),
        chance.uniform(2000, 8000, count), chance.uniform(150, 500, count),
        chance.uniform(-2, 2, count), chance.uniform(400, 900, count)])
    points = np.concatenate([chance.multivariate_normal(row[1:3], covariance, 150)
                             for row, covariance in zip(truth, covariances(truth))]).round()
    start = truth.copy()
    start[:, 1:3] += chance.normal(0, 150, (count, 2)).round()
    start[:, 3:] = 512, 0, 1024
    return start, points


class Agreement(unittest.TestCase):
    def compare(self, count, steps, first_page):
        start, points = make_case(count, first_page)
        origin = np.array([first_page, 0])
        theirs = GaussianMixture(
            count, covariance_type="full", max_iter=steps, tol=0, reg_covar=0, init_params="random",
            weights_init=start[:, 0], means_init=start[:, 1:3] - origin,
            precisions_init=np.linalg.inv(covariances(start)))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            theirs.fit(points - origin)
        self.assertGreater(np.abs(theirs.means_ + origin - start[:, 1:3]).mean(), 50)

        question = np.concatenate([[count, len(points), steps], start.ravel(), points.ravel()])
        for kernel in ("best", "portable"):
            answer = np.frombuffer(subprocess.run([PROGRAM, kernel], input=question.tobytes(),
                                                  capture_output=True, check=True).stdout)
            ours, scores = answer[:6 * count].reshape(count, 6), answer[6 * count:]
            np.testing.assert_allclose(ours[:, 0], theirs.weights_, rtol=1e-3)
            np.testing.assert_allclose(ours[:, 1:3] - origin, theirs.means_, rtol=0, atol=0.1)
            np.testing.assert_allclose(covariances(ours), theirs.covariances_, rtol=1e-3, atol=50)
            np.testing.assert_allclose(scores, theirs.score_samples(points - origin), atol=1e-3)

    def test_a_few_components_for_many_steps(self):
        self.compare(5, 25, 10000)

    def test_the_most_components_on_pages_past_a_floats_precision(self):
        self.compare(256, 3, 2**40)


if __name__ == "__main__":
    unittest.main()
