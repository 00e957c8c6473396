"""Whether the posterior has separate modes, between which a mean would describe nothing."""

import numpy as np

from hessfix.posterior.build import Posterior
from hessfix.posterior.modes import Mode
from hessfix.support.faults import Fault, FaultKind
from hessfix.support.prose import listing

_APART = 3.0  # standard deviations between two modes, for a parameter to be named as telling them apart
_MIRRORED = 0.5  # standard deviations within which two modes agree but for their signs


def check_modes(posterior: Posterior, modes: list[Mode]) -> list[Fault]:
    if len(modes) < 2:
        return []
    space, names = posterior.surface().space, np.array(posterior.likelihood.names)
    params = space.to_params(np.array([mode.point for mode in modes]))
    widths = np.linalg.norm(space.to_params(modes[0].point + modes[0].basis.T) - params[0], axis=0)
    differing = names[np.ptp(params, axis=0) > _APART * widths].tolist() or names.tolist()
    shares = ", ".join(f"{mode.share:.0%}" if mode.share >= 0.01 else "under 1%" for mode in modes)
    message = (
        f"Quite different values of {listing(differing)} fit the data. The posterior has {len(modes)} separate modes, "
        f"with about {shares} of the probability, and a mean between them says little."
    )
    advice = "See `result.modes`, and keep the one that makes sense with `bounds=`."
    if (np.ptp(np.abs(params), axis=0) < _MIRRORED * widths).all():
        advice = f"They differ only in sign, so choose one, as with bounds={dict.fromkeys(differing, (0, None))}."
    return [Fault(FaultKind.MULTIMODAL, message, tuple(differing), advice)]
