"""The dielectric targets of Institut Fresnel: published sizes and contrasts, fitted centres."""

import numpy as np


def cylinders(*layers):
    """Each layer is (radius, q, x, y), in millimetres. Later ones cover earlier ones."""

    def medium(x, y):
        q = np.zeros_like(x)
        for radius, contrast, cx, cy in layers:
            q[np.hypot(1000 * x - cx, 1000 * y - cy) < radius] = contrast
        return q

    return medium


# File name: the grid's width in metres, and the medium.
TARGETS = {
    "FoamDielExtTM.exp": (0.17, cylinders((40, 0.45, 2.3, 1.7), (15.5, 2, -53.5, 1.4))),
    # The same target, turned by 3° on its mount.
    "FoamDielExtTE.exp": (0.17, cylinders((40, 0.45, 0.5, 1.5), (15.5, 2, -53.8, -1.8))),
    "FoamDielIntTM.exp": (0.17, cylinders((40, 0.45, -2.3, -0.6), (15.5, 2, -7.1, -0.4))),
    "dielTM_dec8f.exp": (0.15, cylinders((15, 2, 1.3, 26.0))),
}
