"""The Lotka-Volterra equations, for the 21 years of the hare and lynx pelts."""

import numpy as np
from scipy.integrate import odeint

YEARS = np.arange(1900, 1921)


def populations(hare_growth, predation, lynx_death, lynx_gain, hares_1900, lynxes_1900):
    """Solved in logarithms, so that the populations stay positive."""

    def rates(logarithms, year):
        hares, lynxes = np.exp(logarithms)
        return hare_growth - predation * lynxes, lynx_gain * hares - lynx_death

    hares, lynxes = np.exp(odeint(rates, np.log([hares_1900, lynxes_1900]), YEARS, mxstep=5000)).T
    return {"model_hare": hares, "model_lynx": lynxes}
