"""Checks on estimates repeated over seeds. `pytest -rP` shows the figures that they print."""

import numpy as np


def check_error_bars(estimates, exact, pooled=0.1, each=0.15):
    """No bias, and reported errors that match the spread, for each value and pooled over them."""
    values = np.array([estimate.values for estimate in estimates])
    reported = np.sqrt(np.mean([estimate.stderr**2 for estimate in estimates], axis=0))
    spread = values.std(axis=0, ddof=1)
    ratios = reported / spread
    print(f"reported / spread: {ratios.mean():.2f} ({ratios.min():.2f} to {ratios.max():.2f})")
    np.testing.assert_array_less(abs(values.mean(axis=0) - exact), 4 * spread / len(values) ** 0.5)
    np.testing.assert_allclose(ratios, 1, atol=each)
    np.testing.assert_allclose(ratios.mean(), 1, atol=pooled)


def check_calibration(raw, corrected, exact):
    """The bias falls fivefold, and the error bars hold where the calibration's share matters."""
    before, after = (
        np.sqrt(np.mean((np.mean([one.values for one in found], axis=0) - exact) ** 2))
        for found in (raw, corrected)
    )
    print(f"bias: {before:.2g} raw, {after:.2g} corrected, {before / after:.0f}x")
    assert before > 5 * after
    assert np.mean(corrected[0].stderr / raw[0].stderr) > 1.2
    check_error_bars(corrected, exact)
